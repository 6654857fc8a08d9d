"""CuPy on one CUDA or ROCm device."""

import os
import re
import socket
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.devices.base import Array, Device, Item, Result
from mpisim.devices.cpu import Cpu, resident_bytes
from mpisim.devices.drivers import has_gpu, how_to_install

_LIBRARY_BYTES = 500 * 10**6  # solver handles and kernels live outside CuPy's pool, and load after the memory is read
_NEARLY_FULL = 0.6  # of a task's need; beyond it the pool's cached blocks go after each layer
_BATCH_BYTES = 8 * 10**6  # of arrays that are joined to leave the GPU; `base_bytes` has room for that copy
_SLACK = 1.1  # for the pool's fragments
# How the driver, cuBLAS and cuSOLVER say so, and their ROCm twins. A handle that cannot be made is NOT_INITIALIZED.
_OUT_OF_MEMORY = re.compile(r"(?i)out.?of.?memory|MemoryAllocation|ALLOC_FAILED|STATUS_NOT_INITIALIZED|memory_error")
_BUSY = re.compile(r"(?i)DevicesUnavailable|DEVICE_UNAVAILABLE|AlreadyInUse")  # in the driver's exclusive mode
_TF32_SWITCHES = ("CUPY_TF32", "NVIDIA_TF32_OVERRIDE", "HIPBLASLT_ALLOW_TF32")
_FLOAT32_ERROR = 1e-5  # of a product, relative to its largest entry. TF32 errs by over 1e-4


class NoGpuError(InputError):
    pass


class UnusableGpuError(NoGpuError):
    """The machine has a GPU, but that does not work."""


class Gpu(Device):
    kind = "gpu"
    tile = 2**25  # few launches, each of which fills the device
    splits = 1
    base_bytes = 16 * 10**6  # small arrays, and the pool's rounding

    def __init__(self, local_rank: int) -> None:
        without_cupy = resident_bytes()
        count = count_gpus()
        import cupy
        import cupyx

        self.xp, self._cupyx, self.host = cupy, cupyx, Cpu()
        self._device = cupy.cuda.Device(local_rank % count)
        self._peak = self._need = 0
        self._prove()
        self.host = Cpu(foreign_bytes=max(0, resident_bytes() - without_cupy))
        # Where each rank sees only its own device 0, the bus tells GPUs apart. Slices of one (MIG) differ in UUID.
        # CuPy reads its 16 bytes as a C string, and so runs on into a field that is undefined on Linux.
        uuid = bytes(cupy.cuda.runtime.getDeviceProperties(local_rank % count).get("uuid", b""))[:16]
        self.name = f"gpu:{self._device.pci_bus_id}@{socket.gethostname()}"
        self.pool = f"{self.name}/{uuid.hex()}"

    def description(self) -> str:
        """The model, and the versions of its software."""
        runtime = self.xp.cuda.runtime
        model = runtime.getDeviceProperties(self._device.id)["name"].decode()
        versions = f"runtime {runtime.runtimeGetVersion()}, driver {runtime.driverGetVersion()}"
        platform = "ROCm" if runtime.is_hip else "CUDA"
        return (
            f"{model}, capability {self._device.compute_capability}; CuPy {self.xp.__version__}, {platform} {versions}"
        )

    def _prove(self) -> None:
        """Runs a kernel and a product, which need the compiler and cuBLAS. Counting devices needs only the driver."""
        which = f"device: GPU {self._device.id}"
        # The library may use TF32 only for large products, so a small one that passes does not clear these.
        if switches := [name for name in _TF32_SWITCHES if os.environ.get(name, "") not in ("", "0")]:
            raise UnusableGpuError(f"{which} would multiply in TF32, which spoils the error bars; unset {switches[0]}")
        try:
            with self.working(1):
                error = self._error_of_a_product()
            self.release()
        except Exception as failure:
            cause = _first_line(failure)
            if isinstance(failure, MemoryError) or _OUT_OF_MEMORY.search(cause) or _BUSY.search(cause):
                remedy = "end what else runs on it, or choose another with CUDA_VISIBLE_DEVICES or HIP_VISIBLE_DEVICES"
                raise UnusableGpuError(f"{which} is full or busy ({cause}); {remedy}") from None
            raise UnusableGpuError(f"{which} cannot run a kernel and a product ({cause}); {how_to_install()}") from None
        if not error < 1e-2:
            raise UnusableGpuError(f"{which} gets a product wrong; {how_to_install()}")
        if error > _FLOAT32_ERROR:
            raise UnusableGpuError(
                f"{which} keeps too few digits in a float32 product (it errs by {error:.0e}), which spoils the error "
                "bars; turn off TF32 or any other reduced precision"
            )

    def _error_of_a_product(self) -> float:
        """The relative error of a random product in float32. Small integers would survive any rounding."""
        matrix = np.random.default_rng(0).standard_normal((64, 64), np.float32)
        double = self.xp.ElementwiseKernel("T x", "T y", "y = x + x", "mpisim_double")
        factor = double(self.to_device(matrix))
        exact = 4 * matrix.astype(float) @ matrix
        return float(np.abs(self.to_host(factor @ factor) - exact).max() / np.abs(exact).max())

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(self.xp.asnumpy(array))

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(array)

    def larger_array(self, size: int, dtype: np.dtype) -> Array:
        self.peak_bytes()
        self._memory_pool().free_all_blocks()  # the pool would keep the smaller one, which nothing asks for again
        return self.xp.empty(size, dtype)

    def all_to_host(self, arrays: Sequence[Array]) -> list[np.ndarray]:
        if not arrays:
            return []
        widest = np.result_type(*{array.dtype for array in arrays})  # so that no dtype depends on the batches
        copies = []
        for batch in _batches(arrays):
            joined = self.xp.concatenate([array.ravel() for array in batch]) if len(batch) > 1 else batch[0].ravel()
            copies += _split(self.to_host(joined).astype(widest, copy=False), batch)
            del joined  # for the next batch to have its memory
        return copies

    def all_to_device(self, arrays: Sequence[np.ndarray]) -> list[Array]:
        return _split(self.to_device(np.concatenate([a.ravel() for a in arrays])), arrays) if arrays else []

    def free_bytes(self) -> int:
        limit = self._memory_pool().get_limit()  # the user's CUPY_GPU_MEMORY_LIMIT, or 0
        free = max(0, int(self._device.mem_info[0]) - _LIBRARY_BYTES)
        return min(free, limit or free)

    def peak_bytes(self) -> int:
        self._peak = max(self._peak, int(self._memory_pool().total_bytes()))
        return self._peak

    def release(self) -> None:
        self._memory_pool().free_all_blocks()
        self.xp.get_default_pinned_memory_pool().free_all_blocks()  # every copy to the GPU passes through it
        self.host.release()  # the small work lay there
        self._peak = 0

    @contextmanager
    def keeping_to(self, need: int) -> Iterator[None]:
        """A pool gives its cached blocks back only when its own allocation fails. A limit makes that happen in time."""
        pool = self._memory_pool()
        earlier, self._need = pool.get_limit(), need
        if self.is_shared:
            pool.set_limit(size=min(int(_SLACK * need), earlier or sys.maxsize))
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
        """CuPy's pool, with this device made current, since the pool's methods act on the thread's current one."""
        self._device.use()
        return self.xp.get_default_memory_pool()

    def map(self, task: Callable[[Item], Result], items: Iterable[Item], *, size: int = 0) -> list[Result]:
        return [task(item) for item in items]  # launches are asynchronous already


def count_gpus() -> int:
    """Counts the GPUs that this process sees. If CuPy sees none, the error says what is missing."""
    try:
        import cupy

        if count := cupy.cuda.runtime.getDeviceCount():
            return int(count)
        cause = "CuPy finds no GPU"
    except ImportError as error:
        original = error.__cause__ or error  # which names the library that is missing
        cause = f"no GPU can be used, as CuPy does not import ({_first_line(original)})"
    except RuntimeError as error:
        cause = f"CuPy finds no usable GPU ({_first_line(error)})"
    if has_gpu():
        raise UnusableGpuError(f"device: {cause}; {how_to_install()}")
    advice = "check the driver and the *_VISIBLE_DEVICES masks" if sys.modules.get("cupy") else how_to_install()
    raise NoGpuError(f"device: {cause}; {advice}")


def _batches(arrays: Sequence[Array]) -> list[list[Array]]:
    """Neighbours in the list, as many as `_BATCH_BYTES` hold. A larger array is alone."""
    batches: list[list[Array]] = []
    room = 0
    for array in arrays:
        if not batches or array.nbytes > room:
            batches.append([])
            room = _BATCH_BYTES
        batches[-1].append(array)
        room -= array.nbytes
    return batches


def _split(flat: Array, like: Sequence[Array]) -> list[Array]:
    stops = np.cumsum([array.size for array in like]).tolist()
    return [flat[stop - array.size : stop].reshape(array.shape) for array, stop in zip(like, stops)]


def _first_line(error: BaseException) -> str:
    return next((line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), "")
