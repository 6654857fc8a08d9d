"""Where arrays live: NumPy on the host's cores, or CuPy on one GPU."""

from mpisim.devices.base import Array, Device
from mpisim.devices.cpu import Cpu
from mpisim.devices.gpu import Gpu, NoGpuError

__all__ = ["Array", "Cpu", "Device", "Gpu", "open_device"]


def open_device(kind: str, local_rank: int = 0) -> Device:
    """`kind` is cpu, gpu or auto. Only auto falls back to the CPU."""
    if kind != "cpu":
        try:
            return Gpu(local_rank)
        except NoGpuError:
            if kind == "gpu":
                raise
    return Cpu()
