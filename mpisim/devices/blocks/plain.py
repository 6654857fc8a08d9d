"""What each kernel does, in array operations. The faster forms must give the same."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpisim.devices import kernels
from mpisim.devices.base import Array, Device


class Pieces(NamedTuple):
    """Strided parts of a flat buffer, one to a row. All is counted in elements, and the last stride is 1."""

    starts: np.ndarray
    shapes: np.ndarray
    strides: np.ndarray

    @property
    def largest(self) -> int:
        return int(self.shapes.prod(axis=1).max(initial=1))

    def chosen(self, rows: np.ndarray | slice) -> "Pieces":
        return Pieces(self.starts[rows], self.shapes[rows], self.strides[rows])

    def views(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        starts, strides = (buffer.itemsize * self.starts).tolist(), (buffer.itemsize * self.strides).tolist()
        for shape, start, steps in zip(self.shapes.tolist(), starts, strides):
            yield np.ndarray(shape, buffer.dtype, buffer, start, steps)


class Packed(NamedTuple):
    """A tensor as contiguous blocks in a flat buffer. Each has one sector of states on every leg."""

    buffer: Array
    starts: np.ndarray
    shapes: np.ndarray  # [block, leg]
    sectors: np.ndarray  # [block, leg]

    @classmethod
    def whole(cls, tensor: Array) -> "Packed":
        shapes = np.array([tensor.shape], int)
        return cls(tensor.reshape(-1), np.zeros(1, int), shapes, np.zeros_like(shapes))

    def blocks(self) -> Iterator[tuple[list[int], Array]]:
        for sectors, shape, start in zip(self.sectors.tolist(), self.shapes.tolist(), self.starts.tolist()):
            yield sectors, kernels.view(self.buffer, shape, start)


class BlockKernels:
    """Blocks are contiguous, and a leg's matrix is old states x new states."""

    def __init__(self, device: Device) -> None:
        self.device = device

    def multiply_later_legs(self, block: Array, matrices: Sequence[Array], out: Array) -> Array:
        """Every leg but the first, into the flat `out`. Returns it as a matrix: first leg x the new legs."""
        return kernels.multiply_later_legs(self.device, block, matrices, out)

    def multiply_first_leg(self, rows: Array, matrix: Array, out: Array) -> None:
        """Finishes what `multiply_later_legs` returned, into a block."""
        self.device.xp.matmul(matrix.T, rows, out=out.reshape(len(out), -1))

    def gram(self, blocks: Sequence[Array], leg: int, others: Sequence[Array] | None = None) -> Array:
        """The sum, in float64, of each block unfolded on a leg times its transpose, or that of one of `others`."""
        pairs = zip(blocks, others or [None] * len(blocks))
        return sum(kernels.gram(self.device, block, leg, other) for block, other in pairs)

    def sector_grams(self, tensor: Packed, legs: Sequence[int]) -> dict[tuple[int, int], Array]:
        """The Gram matrix of each of these legs and each of its sectors."""
        groups: dict[tuple[int, int], list[Array]] = {}
        for sectors, block in tensor.blocks():
            for leg in legs:
                groups.setdefault((leg, sectors[leg]), []).append(block)
        return {(leg, sector): self.gram(blocks, leg) for (leg, sector), blocks in groups.items()}

    def project(self, tensor: Packed, maps: Sequence[list[np.ndarray]]) -> Array:
        """The dense tensor after each leg's maps, of which it has one for each sector, on the host."""
        device, dtype = self.device, tensor.buffer.dtype
        named = {(leg, k): m.astype(dtype) for leg, own in enumerate(maps) for k, m in enumerate(own) if m.size}
        on_device = dict(zip(named, device.all_to_device(list(named.values()))))
        edges = [np.cumsum([0, *(matrix.shape[1] for matrix in own)]).tolist() for own in maps]
        dense = device.xp.zeros([leg[-1] for leg in edges], dtype)
        for sectors, block in tensor.blocks():
            names = list(enumerate(sectors))
            if all(name in named for name in names):
                place = tuple(slice(edges[leg][k], edges[leg][k + 1]) for leg, k in names)
                dense[place] = kernels.multiply_legs(device, block, [on_device[name] for name in names])
        return dense

    def add(self, target: Array, places: Pieces, source: Array, pieces: Pieces, weights: np.ndarray) -> None:
        """Adds each piece of the flat `source`, times its weight, to its place in the flat `target`."""
        for place, piece, weight in zip(places.views(target), pieces.views(source), weights.tolist()):
            place += weight * piece

    def mix(self, first: Array, xs: Pieces, second: Array, ys: Pieces, matrices: np.ndarray) -> Array:
        """Replaces each pair of pieces by its 2x2 matrix times the pair. Returns the new sum of squares of the xs."""
        squares = np.zeros((), np.float64)
        for x, y, matrix in zip(xs.views(first), ys.views(second), matrices.astype(first.dtype)):
            new_x, new_y = matrix @ np.array([x, y]).reshape(2, -1)
            x[...], y[...] = new_x.reshape(x.shape), new_y.reshape(y.shape)
            squares += new_x @ new_x
        return squares


def by_leg(table: Sequence[Sequence[int]] | np.ndarray, choices: np.ndarray) -> np.ndarray:
    """table[leg][choices[piece, leg]], for each piece and leg."""
    legs = choices.shape[1]
    return np.asarray(table)[np.arange(legs), choices] if legs else choices


def strides_of(shapes: np.ndarray) -> np.ndarray:
    """Those of contiguous arrays, one to a row."""
    strides = np.ones_like(shapes)
    strides[:, :-1] = np.cumprod(shapes[:, :0:-1], axis=1)[:, ::-1]
    return strides


def places_in(shape: Sequence[int], corners: np.ndarray, shapes: np.ndarray) -> Pieces:
    """Boxes in a contiguous array, by their first entries and their shapes."""
    strides = strides_of(np.array([shape], int)).repeat(len(corners), axis=0)
    return Pieces((corners * strides).sum(axis=1), shapes, strides)
