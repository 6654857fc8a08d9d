"""The kernels for a large site on a CPU: they hand flat arrays and scratch space to the compiled loops."""

from collections.abc import Sequence
from functools import cache, lru_cache
from math import prod

import numpy as np

from mpisim.devices.base import Array
from mpisim.devices.blocks.plain import BlockKernels, LegGrams, LegMaps, Pieces, Pinned, Workspace, by_leg, places_in
from mpisim.devices.kernels import tiles
from mpisim.devices.loops import blocks as loops
from mpisim.devices.loops.products import DOT_ROWS
from mpisim.devices.loops.vectors import VECTOR_BYTES

_TASK_ELEMENTS = 2**21


class CompiledKernels(BlockKernels):
    """For blocks of three legs or more."""

    def multiply_later_legs(self, block: Array, matrices: Sequence[Array], out: Array) -> Array:
        old, new, width, room = _later_legs(tuple([matrix.shape for matrix in matrices]), block.itemsize)
        slab, scratch = np.empty(block.shape[1] * width + VECTOR_BYTES, block.dtype), np.empty(room, block.dtype)
        joined = np.concatenate(matrices, axis=None)
        loops.multiply_later_legs(block.ravel(), joined, out, old, new, slab, width, scratch)
        return out.reshape(len(block), -1)

    def multiply_first_leg(self, rows: Array, matrix: Array, out: Array) -> None:
        (old, new), width = matrix.shape, _row_width(loops.CHUNK, out.itemsize)
        scratch = np.empty(old * width + VECTOR_BYTES, out.dtype)
        loops.multiply_first_leg(rows.ravel(), matrix.ravel(), out.ravel(), old, new, scratch, width)

    def gram(self, blocks: Sequence[Array], leg: int, others: Sequence[Array] | None = None) -> Array:
        size = blocks[0].shape[leg]
        total = np.zeros((size, size))
        scratch = np.empty(max(size, DOT_ROWS) ** 2, blocks[0].dtype)
        for block, other in zip(blocks, others or blocks):
            after = prod(block.shape[leg + 1 :])
            loops.add_gram(total, block.ravel(), other.ravel(), not others, size, after, scratch)
        return total if others else _symmetric(total)

    def pinned_grams(self, tensor: Pinned, legs: Sequence[int], workspace: Workspace) -> LegGrams:
        size, largest = int(tensor.shapes.max(initial=1)), tensor.terms[0].pieces.largest
        shape = (len(legs), int(tensor.sectors.max(initial=0)) + 1, size, size)

        def of_some(rows: slice) -> np.ndarray:
            totals, (sectors,) = np.zeros(shape), _table([tensor.sectors], rows)
            scratch = np.empty(largest + max(size, DOT_ROWS) ** 2, tensor.terms[0].buffer.dtype)
            loops.add_pinned_grams(totals, _terms(tensor, rows), sectors, np.array(legs, int), scratch)
            return totals

        grams = _symmetric(sum(self.device.map(of_some, self._tasks(tensor.shapes)), np.zeros(shape)))
        found: LegGrams = {}
        for own, leg in zip(grams, legs):
            lengths = dict(zip(tensor.sectors[:, leg].tolist(), tensor.shapes[:, leg].tolist()))
            found |= {(leg, sector): own[sector, :length, :length] for sector, length in lengths.items()}
        return found

    def project_pinned(self, tensor: Pinned, maps: LegMaps, workspace: Workspace) -> Array:
        dtype = tensor.terms[0].buffer.dtype
        joined = np.concatenate([matrix for own in maps for matrix in own], axis=None, dtype=dtype)
        sizes, new = np.zeros((2, len(maps), max(map(len, maps))), int)  # by leg and sector
        for leg, own in enumerate(maps):
            sizes[leg, : len(own)] = [matrix.size for matrix in own]
            new[leg, : len(own)] = [matrix.shape[1] for matrix in own]
        map_starts = by_leg(sizes.cumsum().reshape(sizes.shape) - sizes, tensor.sectors)
        dense = np.zeros(new.sum(axis=1), dtype)
        places = places_in(dense.shape, by_leg(new.cumsum(axis=1) - new, tensor.sectors), by_leg(new, tensor.sectors))
        room = int(np.maximum(tensor.shapes, places.shapes).prod(axis=1).max(initial=0))

        def project_some(rows: slice) -> None:
            (starts,), scratch = _table([map_starts], rows), np.empty(2 * room, dtype)
            loops.project(dense.ravel(), _table(places, rows), _terms(tensor, rows), joined, starts, scratch)

        self.device.map(project_some, self._tasks(tensor.shapes))
        return dense

    def add(self, target: Array, places: Pieces, source: Array, pieces: Pieces, weights: np.ndarray) -> None:
        def add_some(rows: slice) -> None:
            some_weights = weights[rows].astype(target.dtype)
            loops.add_pieces(target, _table(places, rows), source, _table(pieces, rows), some_weights)

        self.device.map(add_some, self._tasks(pieces.shapes))

    def mix(self, first: Array, xs: Pieces, second: Array, ys: Pieces, matrices: np.ndarray) -> Array:
        def mix_some(rows: slice) -> float:
            some_matrices = matrices[rows].astype(first.dtype)
            return loops.mix_pieces(first, _table(xs, rows), second, _table(ys, rows), some_matrices)

        return np.array(sum(self.device.map(mix_some, self._tasks(xs.shapes)), 0.0))

    def _tasks(self, shapes: np.ndarray) -> list[slice]:
        """Runs of pieces, each with enough work to be worth its call."""
        count = min(self.device.splits, max(1, int(shapes.prod(axis=1).sum()) // _TASK_ELEMENTS))
        return tiles(len(shapes), 1, -(-len(shapes) // count))


def _table(columns: Sequence[np.ndarray], rows: slice) -> tuple[np.ndarray, ...]:
    """In one layout, so that a loop is compiled once."""
    return tuple(np.ascontiguousarray(column[rows]) for column in columns)


def _terms(tensor: Pinned, rows: slice) -> tuple[tuple, ...]:
    """Always two. A missing one is the first again, without weight."""
    first, *others = tensor.terms
    terms = (first, others[0] if others else first._replace(weights=0 * first.weights))
    return tuple((buffer, *_table([*pieces, weights.astype(buffer.dtype)], rows)) for buffer, pieces, weights in terms)


@lru_cache(maxsize=1024)
def _later_legs(shapes: tuple[tuple[int, int], ...], itemsize: int) -> tuple[np.ndarray, np.ndarray, int, int]:
    """Their old and new lengths, the width of a slab's rows, and the room for the products on the way there."""
    old, new = zip(*shapes)
    return np.array(old), np.array(new), _row_width(prod(new[1:]), itemsize), 2 * prod(map(max, shapes[1:]))


def _row_width(columns: int, itemsize: int) -> int:
    """An odd number of vectors: rows a power of two apart evict each other from the cache."""
    lanes = VECTOR_BYTES // itemsize
    return lanes * (-(-columns // lanes) | 1)


def _symmetric(upper: np.ndarray) -> np.ndarray:
    return np.where(_is_lower(upper.shape[-1]), upper.mT, upper)


@cache
def _is_lower(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)
