"""A device as the table uses it: it runs loops, and gives arrays with room to grow."""

import itertools
import mmap
import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from math import prod
from typing import Any, TypeVar, cast

import numpy as np

from mpisim.devices import Array, Device

Function = TypeVar("Function", bound=Callable[..., Any])
Arrays = TypeVar("Arrays", bound=tuple)
Item = TypeVar("Item")
Result = TypeVar("Result")

_OWN_PAGES = 2**16  # bytes from which an array on the host gets pages of its own
_WORTH_A_THREAD = 2**14  # rows
_SMALL_WORK = 2**10  # entries


class _Local(threading.local):
    thread = 0  # its number, by which it finds its scratch space. Threads come and go with each layer


class Machine:
    def __init__(self, device: Device, shard_strings: int = 0) -> None:
        self.device, self.xp = device, device.xp
        self.is_host = device.kind == "cpu"
        self.shard_strings = shard_strings  # that one shard should have
        self._local = _Local()
        self._new_threads, self._free_threads = itertools.count(1), deque[int]()  # numbers for the threads that help
        self._scratch: dict[Hashable, Any] = {}

    def compiled(self, function: Function) -> Function:
        """A loop or a driver, for this device."""
        if self.is_host:
            return function
        from mpisim.engines.pauli.gpu.launches import on_gpu

        return cast(Function, on_gpu(self.xp, function))

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], rows: int) -> list[Result]:
        """Runs independent tasks, which have this many rows to work on together.

        The caller takes the first. A task may call this again, and is then helped by threads as they fall free.
        """
        if len(items) == 1 or rows < _WORTH_A_THREAD or not self.is_host:
            return [task(item) for item in items]
        waiting, results = deque(range(1, len(items))), {}

        def work(index: int | None) -> None:
            while index is not None:
                results[index] = task(items[index])
                index = _next_of(waiting)

        def help_out() -> None:
            self._local.thread = _next_of(self._free_threads) or next(self._new_threads)
            work(_next_of(waiting))
            self._free_threads.append(self._local.thread)

        self.device.with_help(partial(work, 0), help_out, len(waiting))
        return [results[index] for index in range(len(items))]

    def over_tiles(self, task: Callable[[int, int], Result], first: int, stop: int, cost: int = 1) -> list[Result]:
        """Cuts a range of rows into tasks, and more finely the more a row costs. There is at least one."""
        tiles = max(1, -(-(stop - first) * (cost if self.is_host else 1) // (2 * self.device.tile)))
        if tiles == 1:
            return [task(first, stop)]
        bounds = [first + (stop - first) * index // tiles for index in range(tiles + 1)]
        return self.map(lambda index: task(bounds[index], bounds[index + 1]), range(tiles), cost * (stop - first))

    def counters(self, count: int = 1) -> Array:
        return self.xp.zeros(count, np.int64)

    def lasting(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """An array that outlives a stage. On the host only its written pages take memory, and they go back with it."""
        size = prod(shape) * np.dtype(dtype).itemsize
        if not self.is_host or size < _OWN_PAGES:
            return self.xp.empty(shape, dtype)
        try:
            pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
        except OSError as error:
            raise MemoryError(f"no {size:,} bytes for the table of strings: {error.strerror}") from None
        return np.frombuffer(pages, dtype).reshape(shape)

    def scratch(self, name: str, shape: tuple[int, ...], dtype: Any) -> Array:
        """An array that lasts until this thread asks for the name again. Fresh pages would cost more than its use."""
        if not self.is_host:
            return self.xp.empty(shape, dtype)
        size, key = prod(shape) * np.dtype(dtype).itemsize, (name, self._local.thread)
        if key not in self._scratch or len(self._scratch[key]) < size:
            self._scratch[key] = self.lasting((2 * size,), np.uint8)
        return np.ndarray(shape, dtype, self._scratch[key])

    def reused(self, make: Callable[["Machine", int], Result], count: int) -> Result:
        """Scratch arrays for at least so many entries. Small ones are made only once for each thread."""
        if count > _SMALL_WORK or not self.is_host:
            return make(self, count)
        key = (make, self._local.thread)
        if key not in self._scratch:
            self._scratch[key] = make(Machine(self.device), _SMALL_WORK)  # with scratch space of its own
        return cast(Result, self._scratch[key])

    def drop_scratch(self) -> None:
        self._scratch.clear()

    def with_room(self, array: Array, used: int, wanted: int) -> Array:
        """The array itself if it is long enough, and else a longer one with the same first entries."""
        if wanted <= len(array):
            return array
        room = 8 * wanted if self.is_host and wanted < 2**24 else wanted + wanted // (1 if self.is_host else 8)
        longer = self.lasting((room, *array.shape[1:]), array.dtype)
        longer[:used] = array[:used]
        return longer

    def joined(self, arrays: Sequence[Array]) -> Array:
        return arrays[0] if len(arrays) == 1 else self.xp.concatenate(arrays)

    def to_device(self, arrays: Arrays) -> Arrays:
        """For a named tuple, whose other members stay as they are."""
        return type(arrays)(*(self.device.to_device(one) if isinstance(one, np.ndarray) else one for one in arrays))

    def to_host(self, arrays: Arrays) -> Arrays:
        return type(arrays)(*map(self.device.to_host, arrays))


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
