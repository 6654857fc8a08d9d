"""Where arrays live: NumPy on the host's cores, or CuPy on one GPU."""

from mpisim.devices.base import Array, Device
from mpisim.devices.cpu import Cpu
from mpisim.devices.gpu import Gpu, NoGpuError, UnusableGpuError

__all__ = ["Array", "Cpu", "Device", "Gpu", "open_device"]


def open_device(kind: str, local_rank: int = 0) -> Device:
    """Opens the device of a `kind`, which is cpu, gpu or auto. Only auto falls back to the CPU."""
    cpu = Cpu()
    if kind != "cpu":
        try:
            return Gpu(local_rank)
        except NoGpuError as error:
            if kind == "gpu":
                raise
            if isinstance(error, UnusableGpuError):
                cpu.notice = f"{error}. The CPU is used instead"
    return cpu
