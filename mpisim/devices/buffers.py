"""Kernels that move a large tensor from one named buffer into another, and allocate nothing of its size."""

from collections.abc import Sequence
from math import prod

import numpy as np

from mpisim.devices.base import Array, Device


def view(buffer: Array, shape: Sequence[int], offset: int = 0) -> Array:
    """A tensor inside a flat buffer."""
    return buffer[offset : offset + prod(shape)].reshape(tuple(shape))


def tiles(length: int, elements_each: int, tile: int) -> list[slice]:
    """Cuts an axis into slices of about `tile` elements, where one step along it has `elements_each`."""
    step = max(1, tile // max(1, elements_each))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def parts(device: Device, length: int, elements: int) -> list[slice]:
    """Cuts an axis of a tensor with this many elements into the device's tasks."""
    count = max(1, min(device.splits, elements // device.tile))
    return tiles(length, 1, -(-length // count))


def permute(device: Device, tensor: Array, axes: Sequence[int], buffer: Array) -> Array:
    source = tensor.transpose(tuple(axes))
    target = view(buffer, source.shape)
    axis = int(source.ndim > 1 and len(source) < device.splits)
    places = [(slice(None),) * axis + (part,) for part in parts(device, source.shape[axis], source.size)]
    device.map(lambda place: device.xp.copyto(target[place], source[place]), places)
    return target


def multiply(device: Device, small: Array, wide: Array, buffer: Array) -> Array:
    """Writes small @ wide into the buffer, and returns it."""
    target = view(buffer, (len(small), wide.shape[1]))
    columns = parts(device, wide.shape[1], wide.size)
    device.map(lambda part: device.xp.matmul(small, wide[:, part], out=target[:, part]), columns)
    return target


def cycle(device: Device, tensor: Array, matrices: Sequence[Array], buffers: tuple[Array, Array]) -> Array:
    """Multiplies the last legs by these matrices (old x new) and leaves them in front.

    The products go to the two buffers in turn, so the tensor may lie in the second but not in the first.
    """
    for index, matrix in enumerate(reversed(matrices)):
        tensor = multiply(device, matrix.T, tensor.reshape(-1, len(matrix)).T, buffers[index % 2])
    return tensor


def inner(device: Device, first: Array, second: Array) -> Array:
    """Returns first† @ second for two tall matrices, summed in double precision over tiles."""
    wide = np.result_type(first.dtype, np.float64)

    def of_part(part: slice) -> Array:
        a, b = first[part], second[part]
        rows = tiles(len(a), a.shape[1], min(device.tile, 2**22))
        return sum((a[tile].conj().T @ b[tile]).astype(wide) for tile in rows)

    return sum(device.map(of_part, parts(device, len(first), first.size)))
