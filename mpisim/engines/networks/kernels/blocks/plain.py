"""What each kernel does, in array operations. The faster forms must give the same."""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from mpisim.common.grouping import by_key
from mpisim.devices.base import Array, Device
from mpisim.devices.buffers import view
from mpisim.engines.networks.kernels import tensors as kernels

Workspace = Callable[[int], Array]  # gives a flat array of so many elements, for the length of one call


class Pieces(NamedTuple):
    """Strided parts of a flat buffer, one to a row. All is counted in elements, and the last stride is 1."""

    starts: np.ndarray
    shapes: np.ndarray
    strides: np.ndarray

    @property
    def largest(self) -> int:
        return int(self.shapes.prod(axis=1).max(initial=1))

    def chosen(self, rows: np.ndarray | slice) -> "Pieces":
        if isinstance(rows, slice):
            return Pieces(self.starts[rows], self.shapes[rows], self.strides[rows])
        return Pieces(self.starts.take(rows), self.shapes.take(rows, axis=0), self.strides.take(rows, axis=0))

    def views(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        starts, strides = (buffer.itemsize * self.starts).tolist(), (buffer.itemsize * self.strides).tolist()
        for shape, start, steps in zip(self.shapes.tolist(), starts, strides):
            yield np.ndarray(shape, buffer.dtype, buffer, start, steps)


class Summand(NamedTuple):
    """One term of a `Pinned` tensor."""

    buffer: Array
    pieces: Pieces
    weights: np.ndarray  # one for each piece


class Pinned(NamedTuple):
    """A tensor whose blocks are the weighted sums of one or two terms' pieces."""

    terms: list[Summand]
    sectors: np.ndarray  # [block, leg]
    lengths: Sequence[Sequence[int]]  # by leg and sector

    @property
    def dtype(self) -> np.dtype:
        return self.terms[0].buffer.dtype

    @property
    def shapes(self) -> np.ndarray:
        return self.terms[0].pieces.shapes


SectorBlocks = dict[tuple[int, ...], Array]  # contiguous, and each with one sector of states on every leg
LegMaps = Sequence[list[np.ndarray]]  # on the host, by leg and sector: old states x new states
LegGrams = dict[tuple[int, int], Array]  # by leg and sector


class BlockKernels:
    """Blocks are contiguous, and a leg's matrix is old states x new states."""

    def __init__(self, device: Device) -> None:
        self.device = device

    def multiply_later_legs(self, block: Array, matrices: Sequence[Array], out: Array) -> Array:
        """Multiplies every leg but the first, into the flat `out`. Returns that as first leg x the new legs."""
        return kernels.multiply_later_legs(self.device, block, matrices, out)

    def multiply_first_leg(self, rows: Array, matrix: Array, out: Array) -> None:
        """Finishes what `multiply_later_legs` returned, into a block."""
        self.device.xp.matmul(matrix.T, rows, out=out.reshape(len(out), -1))

    def gram(self, blocks: Sequence[Array], leg: int, others: Sequence[Array] | None = None) -> Array:
        """The sum, in float64, of each block unfolded on a leg times its transpose, or that of one of `others`."""
        pairs = zip(blocks, others or [None] * len(blocks))
        return sum(kernels.gram(self.device, block, leg, other) for block, other in pairs)

    def sector_grams(self, blocks: SectorBlocks, legs: Sequence[int]) -> LegGrams:
        groups = by_key(((leg, sectors[leg]), block) for sectors, block in blocks.items() for leg in legs)
        return {(leg, sector): self.gram(group, leg) for (leg, sector), group in groups.items()}

    def project(self, blocks: SectorBlocks, maps: LegMaps, dtype: np.dtype) -> Array:
        """Multiplies each block's legs by their maps, and returns all blocks as one dense tensor."""
        device = self.device
        named = {(leg, k): m.astype(dtype) for leg, own in enumerate(maps) for k, m in enumerate(own) if m.size}
        on_device = dict(zip(named, device.all_to_device(list(named.values()))))
        edges = [np.cumsum([0, *(matrix.shape[1] for matrix in own)]).tolist() for own in maps]
        dense = device.xp.zeros([leg[-1] for leg in edges], dtype)
        for sectors, block in blocks.items():
            names = list(enumerate(sectors))
            if all(name in named for name in names):
                place = tuple(slice(edges[leg][k], edges[leg][k + 1]) for leg, k in names)
                dense[place] = kernels.multiply_legs(device, block, [on_device[name] for name in names])
        return dense

    def pinned_grams(self, tensor: Pinned, legs: Sequence[int], workspace: Workspace) -> LegGrams:
        return self.sector_grams(self._gathered(tensor, workspace), legs)

    def project_pinned(self, tensor: Pinned, maps: LegMaps, workspace: Workspace) -> Array:
        return self.project(self._gathered(tensor, workspace), maps, tensor.dtype)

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

    def _gathered(self, tensor: Pinned, workspace: Workspace) -> SectorBlocks:
        sizes = tensor.shapes.prod(axis=1)
        places = Pieces(sizes.cumsum() - sizes, tensor.shapes, strides_of(tensor.shapes))
        buffer = workspace(int(sizes.sum()))
        buffer.fill(0)
        for term in tensor.terms:
            self.add(buffer, places, *term)
        blocks = zip(tensor.sectors.tolist(), tensor.shapes.tolist(), places.starts.tolist())
        return {tuple(sectors): view(buffer, shape, start) for sectors, shape, start in blocks}


def by_leg(table: Sequence[Sequence[int]] | np.ndarray, choices: np.ndarray) -> np.ndarray:
    """table[leg][choices[piece, leg]], for each piece and leg."""
    entries = np.asarray(table)
    return entries.take(choices + np.arange(0, entries.size, len(entries[0]))) if entries.size else choices


def strides_of(shapes: np.ndarray) -> np.ndarray:
    """The strides of contiguous arrays of these shapes, one to a row."""
    strides = np.ones_like(shapes)
    strides[:, :-1] = np.cumprod(shapes[:, :0:-1], axis=1)[:, ::-1]
    return strides


def places_in(shape: Sequence[int], corners: np.ndarray, shapes: np.ndarray) -> Pieces:
    """Boxes in a contiguous array, by their first entries and their shapes."""
    strides = np.array([[prod(shape[leg + 1 :]) for leg in range(len(shape))]], int)
    return Pieces(corners @ strides[0], shapes, strides.repeat(len(corners), axis=0))
