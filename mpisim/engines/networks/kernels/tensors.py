"""Products on large tensors, tiled to suit the device."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from mpisim.devices.base import Array, Device
from mpisim.devices.buffers import tiles
from mpisim.devices.linalg import require_finite

_THREAD_PRODUCT = 2 * 10**7  # multiplications that are worth a task of their own
_CHUNK_ROWS = 8192  # a longer sum than this loses digits in float32


class Charged(NamedTuple):
    """A tensor, and the sector of each state on its last legs.

    Without a Pauli axis, the XOR of the sectors is the same for every entry that is not zero.
    """

    tensor: Array
    sectors: Sequence[np.ndarray]

    def transpose(self, *legs: int) -> "Charged":
        return Charged(self.tensor.transpose(legs), [self.sectors[leg] for leg in legs])


def product(device: Device, left: Array, right: Array) -> Array:
    """Returns left @ right, computed on several threads if it is large."""
    count = min(device.splits, 4, left.size * right.shape[1] // _THREAD_PRODUCT)
    if count < 2:
        return left @ right
    out = device.xp.empty((len(left), right.shape[1]), left.dtype)
    rows = tiles(len(left), 1, -(-len(left) // count))
    device.map(lambda part: device.xp.matmul(left[part], right, out=out[part]), rows)
    return out


def gram(device: Device, tensor: Array, leg: int, other: Array | None = None) -> Array:
    """The tensor unfolded on one leg times its transpose, or that of `other`. It is summed in float64 over chunks."""
    size = tensor.shape[leg]
    if tensor.ndim < 3 or tensor.size <= _CHUNK_ROWS * size:

        def unfolded(array: Array) -> Array:
            last = leg == array.ndim - 1  # the first and the last leg unfold without a copy
            return array.reshape(-1, size).T if last else array.swapaxes(0, leg).reshape(size, -1)

        matrix = unfolded(tensor)
        return (matrix @ (matrix if other is None else unfolded(other)).T).astype(np.float64)
    batch = 1 if leg == 0 else 0
    axes = (batch, leg, *(axis for axis in range(tensor.ndim) if axis not in (batch, leg)))
    stack, total = tensor.transpose(axes), 0.0
    for rows in tiles(len(stack), stack.size // len(stack), device.tile):
        chunk = stack[rows].reshape(rows.stop - rows.start, size, -1)
        second = chunk if other is None else other.transpose(axes)[rows].reshape(chunk.shape)
        total = total + (chunk @ second.transpose(0, 2, 1)).sum(axis=0, dtype=np.float64)
    return total


def cycle_legs(device: Device, tensor: Array, matrices: Sequence[Array], out: Array | None = None) -> Array:
    """Multiplies the last legs by these matrices (old x new), and leaves them in front as a flat matrix.

    Contracting the last axis and writing it first needs no transposition in memory.
    """
    for index in reversed(range(len(matrices))):
        old, new = matrices[index].shape
        target = None if index or out is None else out.reshape(new, -1)
        tensor = device.xp.matmul(matrices[index].T, tensor.reshape(-1, old).T, out=target)
    return tensor


def multiply_legs(device: Device, tensor: Array, matrices: Sequence[Array]) -> Array:
    """Multiplies every leg by its matrix (old x new)."""
    shape = tuple(matrix.shape[1] for matrix in matrices)
    if tensor.size <= 4 * device.tile:
        return cycle_legs(device, tensor, matrices).reshape(shape)
    rest = device.xp.empty(len(tensor) * prod(shape[1:]), tensor.dtype)
    return (matrices[0].T @ multiply_later_legs(device, tensor, matrices[1:], rest)).reshape(shape)


def multiply_later_legs(device: Device, tensor: Array, matrices: Sequence[Array], out: Array) -> Array:
    """Multiplies every leg but the first, into the flat `out`. Returns it as a matrix: first leg x the new legs."""
    first = len(tensor)
    if not matrices:
        out[...] = tensor
        return out.reshape(first, 1)
    if tensor.size <= 4 * device.tile or tensor.ndim < 3:
        return cycle_legs(device, tensor, matrices, out).reshape(-1, first).T
    rows = out.reshape(first, -1)
    for index in range(first):  # each slab passes through all its legs while it is in cache
        cycle_legs(device, tensor[index], matrices, rows[index])
    return rows


def outgoing(tensor: Array, arriving: list[Array], legs: list[int]) -> dict[int, Array]:
    """For each of these legs, the tensor closed by the vectors on all its other legs."""
    found = {}
    for leg in reversed(range(min(legs, default=len(arriving)), len(arriving))):
        if leg in legs:
            found[leg] = close(tensor, arriving[:leg])
        tensor = tensor.reshape(-1, len(arriving[leg])) @ arriving[leg]
    return found


def unit(xp: Array, message: Array, like: Array | None = None) -> Array:
    """Divides a message by its 2-norm, since the sum of a signed one can be near zero.

    Its overall sign means nothing, so it is turned towards the message `like`, if that is given.
    """
    flat = message.ravel()
    norm = xp.sqrt(xp.dot(flat, flat)) + 1e-30
    return message / (norm if like is None else xp.copysign(norm, xp.dot(flat, like.ravel())))


def largest_change(device: Device, changes: list[Array]) -> float:
    """The largest entry of these changes. It is the only value that a sweep reads back from the device."""
    largest = device.to_host(device.xp.abs(device.xp.concatenate([change.ravel() for change in changes])).max())
    require_finite(largest)
    return float(largest)


def rescale(xp: Array, tensor: Array) -> Array:
    """Divides the tensor by its largest entry, in place, and returns the log of that."""
    scale = xp.abs(tensor).max() + 1e-30
    tensor /= scale
    return xp.log(scale.astype(np.float64))


def close(tensor: Array, messages: list[Array]) -> Array:
    """Contracts the first legs with these vectors."""
    for message in messages:
        tensor = message @ tensor.reshape(len(message), -1)
    return tensor.reshape(-1)


def scale_legs(tensor: Array, scales: Sequence[Array]) -> None:
    """Multiplies the last legs by these vectors, in place and two legs in a pass."""
    for stop in range(len(scales), 0, -2):
        factor = scales[stop - 2][:, None] * scales[stop - 1] if stop > 1 else scales[0]
        tensor *= factor.reshape(factor.shape + (1,) * (len(scales) - stop))
