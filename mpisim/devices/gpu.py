"""CuPy on one CUDA or ROCm device."""

import socket
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from mpisim.common.errors import InputError
from mpisim.devices.base import Array, Device, Item, Result

_LIBRARY_BYTES = 500 * 10**6  # BLAS and solver handles live outside CuPy's pool, and load after the memory is read


class NoGpuError(InputError):
    pass


class Gpu(Device):
    kind = "gpu"
    tile = 2**25  # few launches, each of which fills the device
    splits = 1
    base_bytes = 16 * 10**6  # small arrays, and the pool's rounding

    def __init__(self, local_rank: int) -> None:
        try:
            import cupy
            import cupyx

            count = cupy.cuda.runtime.getDeviceCount()
        except ImportError as error:
            hint = "install mpisim's cuda12, cuda13 or rocm extra"
            raise NoGpuError(f"device: no GPU, as CuPy does not import ({_first_line(error)}); {hint}") from None
        except RuntimeError as error:
            raise NoGpuError(f"device: CuPy finds no usable GPU ({_first_line(error)})") from None
        if count == 0:
            raise NoGpuError("device: CuPy finds no GPU")
        self.xp, self._cupyx = cupy, cupyx
        self._device = cupy.cuda.Device(local_rank % count)
        self._device.use()
        # Where each rank sees only its own device 0, the bus tells the GPUs apart.
        self.name = self.pool = f"gpu:{self._device.pci_bus_id}@{socket.gethostname()}"

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(self.xp.asnumpy(array))

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(array)

    def all_to_host(self, arrays: Sequence[Array]) -> list[np.ndarray]:
        return _split(self.to_host(self.xp.concatenate([a.ravel() for a in arrays])), arrays) if arrays else []

    def all_to_device(self, arrays: Sequence[np.ndarray]) -> list[Array]:
        return _split(self.to_device(np.concatenate([a.ravel() for a in arrays])), arrays) if arrays else []

    def free_bytes(self) -> int:
        return max(0, int(self._device.mem_info[0]) - _LIBRARY_BYTES)

    def peak_bytes(self) -> int:
        return int(self.xp.get_default_memory_pool().total_bytes())

    def release(self) -> None:
        with self._device:
            self.xp.get_default_memory_pool().free_all_blocks()

    @contextmanager
    def working(self, threads: int) -> Iterator[None]:
        # The current device and the error state belong to a thread, and CuPy's solvers fail silently by default.
        with self._device, self._cupyx.errstate(linalg="raise"), super().working(threads):
            yield

    def map(self, task: Callable[[Item], Result], items: Iterable[Item], *, size: int = 0) -> list[Result]:
        return [task(item) for item in items]  # launches are asynchronous already


def _split(flat: Array, like: Sequence[Array]) -> list[Array]:
    stops = np.cumsum([array.size for array in like]).tolist()
    return [flat[stop - array.size : stop].reshape(array.shape) for array, stop in zip(like, stops)]


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), "")
