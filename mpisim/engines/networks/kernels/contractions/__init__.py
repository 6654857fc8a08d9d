"""The contractions that the estimators repeat most, in two forms: array operations, and compiled loops."""

from mpisim.devices.base import Device
from mpisim.engines.networks.kernels.contractions.plain import NetworkKernels
from mpisim.engines.networks.kernels.loops import loops_work


def network_kernels(device: Device, compiled: bool) -> NetworkKernels:
    """Chooses the form of the kernels. `compiled` counts only on a CPU."""
    if device.kind == "gpu" or not compiled or not loops_work():
        return NetworkKernels(device)
    from mpisim.engines.networks.kernels.contractions.compiled import CompiledNetworkKernels

    return CompiledNetworkKernels(device)
