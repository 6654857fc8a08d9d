"""The work on a parity site's blocks, in three forms: array operations, compiled loops, and few large launches."""

from mpisim.devices.base import Device
from mpisim.devices.blocks.gpu import GpuKernels
from mpisim.devices.blocks.plain import BlockKernels
from mpisim.devices.loops import loops_work


def block_kernels(device: Device, compiled: bool) -> BlockKernels:
    """`compiled` is for a CPU, and for blocks of three legs or more."""
    if device.kind == "gpu":
        return GpuKernels(device)
    if not compiled or not loops_work():
        return BlockKernels(device)
    from mpisim.devices.blocks.compiled import CompiledKernels

    return CompiledKernels(device)
