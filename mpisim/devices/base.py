"""What the engines and estimators may ask of a device."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

Array = Any  # of NumPy or CuPy
Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_A_THREAD = 10**5  # on smaller arrays, handing the GIL to and fro costs more than a second core gains
_pool_thread = threading.local()


class Device(ABC):
    xp: Any  # the array module
    host: "Device"  # where its small work goes, with the same threads; a CPU is its own
    kind: str
    name: str
    pool: str  # names the memory: ranks with the same pool share one budget
    tile: int  # elements that a kernel should work on at once
    base_bytes: int  # what the smallest run takes
    splits: int  # tasks to cut one large product into; fixed, so that rounding does not depend on the threads
    notice = ""  # what the user should know about the choice of this device
    is_shared = False  # with other ranks
    _executor: ThreadPoolExecutor | None = None
    _helpers: ThreadPoolExecutor | None = None  # one thread fewer, since they work beside the caller
    _threads = 1

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray: ...

    @abstractmethod
    def to_device(self, array: np.ndarray) -> Array: ...

    @abstractmethod
    def free_bytes(self) -> int: ...

    @abstractmethod
    def peak_bytes(self) -> int:
        """The most memory held since the last `release`."""

    @abstractmethod
    def release(self) -> None:
        """Gives unused memory back, for other ranks to have."""

    @contextmanager
    def keeping_to(self, need: int) -> Iterator[None]:
        """The context of a task, for which placement has set this many bytes aside."""
        yield

    def larger_array(self, size: int, dtype: np.dtype) -> Array:
        """A flat array in the place of a smaller one, which has just been dropped."""
        return self.xp.empty(size, dtype)

    def all_to_host(self, arrays: Sequence[Array]) -> list[np.ndarray]:
        """Moves many small arrays of one dtype to the host, in one transfer for every few megabytes."""
        return list(arrays)

    def all_to_device(self, arrays: Sequence[np.ndarray]) -> list[Array]:
        return list(arrays)

    @contextmanager
    def working(self, threads: int) -> Iterator[None]:
        """The context of a run.

        Threads take whole tasks, each with one BLAS thread. That is faster on these shapes than threaded BLAS, and
        the numbers do not depend on the count of threads.
        """
        pool = partial(ThreadPoolExecutor, initializer=_mark_pool_thread)
        with _blas().limit(limits=1), pool(threads) as executor, pool(max(1, threads - 1)) as helpers:
            self._executor = self.host._executor = executor if threads > 1 else None
            self._helpers, self._threads = helpers, threads
            try:
                # OpenBLAS can raise this flag on lanes that it does not use. Results are checked for NaN instead.
                with np.errstate(invalid="ignore"):
                    yield
            finally:
                self._executor = self.host._executor = self._helpers = None

    def map(self, task: Callable[[Item], Result], items: Iterable[Item], *, size: int = 2**62) -> list[Result]:
        """Runs independent tasks on the device's arrays. `size` is the elements in a task's typical array."""
        return self.host_map(task, items, size=size)

    def host_map(self, task: Callable[[Item], Result], items: Iterable[Item], *, size: int = 2**62) -> list[Result]:
        """Overlaps independent tasks on host arrays."""
        return list(self.host_stream(task, items, size=size))

    def with_help(self, work: Callable[[], None], help_out: Callable[[], None], most: int) -> None:
        """Does `work` on this thread, while up to `most` others `help_out` if they fall free before it ends.

        For many short pieces of work, which the threads then share out themselves.
        """
        helpers = self._helpers
        futures = [helpers.submit(help_out) for _ in range(min(most, self._threads - 1))] if helpers else []
        try:
            work()
        finally:
            started = [future for future in futures if not future.cancel()]
            wait(started)
        for future in started:
            future.result()

    def host_stream(self, task: Callable[[Item], Result], items: Iterable[Item], *, size: int) -> Iterator[Result]:
        """Does as `host_map`, but gives each result in order as soon as it is there."""
        items = list(items)
        if self._executor is None or len(items) < 2 or size < WORTH_A_THREAD or getattr(_pool_thread, "active", False):
            yield from map(task, items)
            return
        futures = [self._executor.submit(task, item) for item in items]
        try:
            yield from (future.result() for future in futures)
        finally:
            wait(futures)


def _mark_pool_thread() -> None:
    _pool_thread.active = True
    np.seterr(invalid="ignore")


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController  # here, so that the memory estimate needs NumPy alone

    return ThreadpoolController().select(user_api="blas")
