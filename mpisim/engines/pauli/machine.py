"""A device as the table uses it: it runs loops, and gives arrays with room to grow."""

import mmap
import threading
from collections.abc import Callable, Sequence
from math import prod
from typing import Any, TypeVar, cast

import numpy as np

from mpisim.devices import Array, Device

Function = TypeVar("Function", bound=Callable[..., Any])
Arrays = TypeVar("Arrays", bound=tuple)
Item = TypeVar("Item")
Result = TypeVar("Result")

_OWN_PAGES = 2**16  # bytes from which an array on the host gets pages of its own
_WORK_PER_ROW = 4  # in elements of an array, by which a device judges whether threads pay


class Machine:
    def __init__(self, device: Device, shard_strings: int = 0) -> None:
        self.device, self.xp = device, device.xp
        self.is_host = device.kind == "cpu"
        self.shard_strings = shard_strings  # that one shard should have
        self._scratch = threading.local()

    def compiled(self, function: Function) -> Function:
        """A loop or a driver, for this device."""
        if self.is_host:
            return function
        from mpisim.engines.pauli.gpu.launches import on_gpu

        return cast(Function, on_gpu(self.xp, function))

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], rows: int) -> list[Result]:
        """Runs independent tasks, which have this many rows to work on together."""
        if len(items) == 1:
            return [task(items[0])]
        return self.device.map(task, items, size=_WORK_PER_ROW * rows)

    def over_tiles(self, task: Callable[[int, int], Result], first: int, stop: int, cost: int = 1) -> list[Result]:
        """Cuts a range of rows into tasks, and more finely the more a row costs. There is at least one."""
        count = max(1, -(-(stop - first) * (cost if self.is_host else 1) // (2 * self.device.tile)))
        bounds = [first + (stop - first) * index // count for index in range(count + 1)]
        return self.map(lambda index: task(bounds[index], bounds[index + 1]), range(count), cost * (stop - first))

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
        size, buffers = prod(shape) * np.dtype(dtype).itemsize, vars(self._scratch)
        if name not in buffers or len(buffers[name]) < size:
            buffers[name] = self.lasting((2 * size,), np.uint8)
        return np.ndarray(shape, dtype, buffers[name])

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
