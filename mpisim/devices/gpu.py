"""CuPy on one CUDA or ROCm device."""

import re
import socket
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.devices.base import Array, Device, Item, Result
from mpisim.devices.blocks.gpu import GpuKernels, kernels_are_right
from mpisim.devices.cpu import Cpu

_LIBRARY_BYTES = 500 * 10**6  # solver handles and kernels live outside CuPy's pool, and load after the memory is read
_NEARLY_FULL = 0.6  # of a task's need; beyond it the pool's cached blocks go after each layer
_SLACK = 1.1  # for the pool's fragments
# How the driver, cuBLAS and cuSOLVER say so, and their ROCm twins. A handle that cannot be made is NOT_INITIALIZED.
_OUT_OF_MEMORY = re.compile(r"(?i)out.?of.?memory|MemoryAllocation|ALLOC_FAILED|STATUS_NOT_INITIALIZED|memory_error")
_REMEDY = 'load a CUDA or ROCm module that matches CuPy, or pip install "cupy-cuda12x[ctk]" (cuda13x for CUDA 13)'


class NoGpuError(InputError):
    pass


class UnusableGpuError(NoGpuError):
    """There is one, but it does not work."""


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
        self.xp, self._cupyx, self.host = cupy, cupyx, Cpu()
        self._device = cupy.cuda.Device(local_rank % count)
        self._peak = self._need = 0
        self._prove()
        # Where each rank sees only its own device 0, the bus tells GPUs apart. Slices of one (MIG) differ in UUID.
        uuid = bytes(cupy.cuda.runtime.getDeviceProperties(local_rank % count).get("uuid", b""))
        self.name = f"gpu:{self._device.pci_bus_id}@{socket.gethostname()}"
        self.pool = f"{self.name}/{uuid.hex()}"

    def _prove(self) -> None:
        """Counting devices needs only the driver. A kernel needs the compiler, and a product cuBLAS."""
        try:
            with self.working(1):
                ones = self.xp.ones((2, 2), np.float32)
                is_right = (self.to_host((ones + ones) @ ones) == 4).all() and kernels_are_right(GpuKernels(self))
                del ones
            self.release()
        except Exception as error:
            raise UnusableGpuError(
                f"device: the GPU cannot run a kernel and a product ({_first_line(error)}); {_REMEDY}"
            ) from None
        if not is_right:
            raise UnusableGpuError(f"device: the GPU gets a product wrong; {_REMEDY}")

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(self.xp.asnumpy(array))

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(array)

    def larger_array(self, size: int, dtype: np.dtype) -> Array:
        self.peak_bytes()
        self._memory_pool().free_all_blocks()  # the pool would keep the smaller one, which nothing asks for again
        return self.xp.empty(size, dtype)

    def all_to_host(self, arrays: Sequence[Array]) -> list[np.ndarray]:
        return _split(self.to_host(self.xp.concatenate([a.ravel() for a in arrays])), arrays) if arrays else []

    def all_to_device(self, arrays: Sequence[np.ndarray]) -> list[Array]:
        return _split(self.to_device(np.concatenate([a.ravel() for a in arrays])), arrays) if arrays else []

    def free_bytes(self) -> int:
        self._device.use()
        return max(0, int(self._device.mem_info[0]) - _LIBRARY_BYTES)

    def peak_bytes(self) -> int:
        self._peak = max(self._peak, int(self._memory_pool().total_bytes()))
        return self._peak

    def release(self) -> None:
        self._memory_pool().free_all_blocks()
        self._peak = 0

    @contextmanager
    def keeping_to(self, need: int) -> Iterator[None]:
        """A pool gives its cached blocks back only when its own allocation fails. A limit makes that happen in time."""
        pool = self._memory_pool()
        earlier, self._need = pool.get_limit(), need
        if self.is_shared:
            pool.set_limit(size=int(_SLACK * need))
        try:
            yield
        finally:
            pool.set_limit(size=earlier)
            self._need = 0

    @contextmanager
    def working(self, threads: int) -> Iterator[None]:
        # The current device and the error state belong to a thread, and CuPy's solvers fail silently by default.
        self._device.use()  # as a context, it would set device 0 on leaving, and so open that one too
        # rocSOLVER's QR, our only solver, raises its errors itself. CuPy would read a status that it never writes.
        on_failure = "ignore" if self.xp.cuda.runtime.is_hip else "raise"
        try:
            with self._cupyx.errstate(linalg=on_failure), super().working(threads):
                yield
        except RuntimeError as error:
            if _OUT_OF_MEMORY.search(str(error)):
                raise MemoryError(_first_line(error)) from error
            raise
        self.peak_bytes()
        if self._memory_pool().total_bytes() > _NEARLY_FULL * self._need > 0:  # as bonds grow, few blocks serve again
            self._memory_pool().free_all_blocks()

    def _memory_pool(self) -> Any:
        """Its methods act on the thread's current device."""
        self._device.use()
        return self.xp.get_default_memory_pool()

    def map(self, task: Callable[[Item], Result], items: Iterable[Item], *, size: int = 0) -> list[Result]:
        return [task(item) for item in items]  # launches are asynchronous already


def _split(flat: Array, like: Sequence[Array]) -> list[Array]:
    stops = np.cumsum([array.size for array in like]).tolist()
    return [flat[stop - array.size : stop].reshape(array.shape) for array, stop in zip(like, stops)]


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), "")
