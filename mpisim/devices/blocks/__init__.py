"""The work on a parity site's blocks, in three forms: array operations, compiled loops, and few large launches."""

from mpisim.devices.base import Device
from mpisim.devices.blocks.gpu import GpuKernels
from mpisim.devices.blocks.plain import BlockKernels

WORTH_COMPILING = 2**17  # elements of a site. A run of smaller ones would not win back the second that Numba takes


def block_kernels(device: Device, size: int, legs: int) -> BlockKernels:
    """For a site of this many elements and legs."""
    if device.kind == "gpu":
        return GpuKernels(device)
    if size < WORTH_COMPILING or legs < 3:
        return BlockKernels(device)
    from mpisim.devices.blocks.compiled import CompiledKernels

    return CompiledKernels(device)
