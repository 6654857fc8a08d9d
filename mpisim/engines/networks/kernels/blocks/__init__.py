"""The work on a parity site's blocks, in three forms: array operations, compiled loops, and few large launches."""

from mpisim.devices.base import Device
from mpisim.engines.networks.kernels.blocks.gpu import GpuKernels
from mpisim.engines.networks.kernels.blocks.plain import BlockKernels
from mpisim.engines.networks.kernels.loops import loops_work


def block_kernels(device: Device, compiled: bool) -> BlockKernels:
    """Chooses the form of the kernels. `compiled` counts only on a CPU, and needs blocks of three legs or more."""
    if device.kind == "gpu":
        return GpuKernels(device)
    if not compiled or not loops_work():
        return BlockKernels(device)
    from mpisim.engines.networks.kernels.blocks.compiled import CompiledKernels

    return CompiledKernels(device)
