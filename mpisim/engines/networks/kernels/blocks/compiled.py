"""The kernels for a large site on a CPU: they hand flat arrays and scratch space to the compiled loops."""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import accumulate, chain
from math import prod

import numpy as np

from mpisim.devices.base import Array
from mpisim.devices.buffers import tiles
from mpisim.engines.networks.kernels.blocks.plain import BlockKernels, LegGrams, LegMaps, Pieces, Pinned, Workspace
from mpisim.engines.networks.kernels.loops import blocks as loops
from mpisim.engines.networks.kernels.loops.products import DOT_ROWS
from mpisim.engines.networks.kernels.loops.vectors import VECTOR_BYTES

_TASK_ELEMENTS = 2**19


class CompiledKernels(BlockKernels):
    """The compiled form of the kernels, for blocks of three legs or more."""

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
        lengths, terms = tensor.lengths, _terms(tensor)
        size = max(map(max, lengths))
        room = prod(map(max, lengths)) + max(size, DOT_ROWS) ** 2

        def of_some(rows: slice) -> np.ndarray:
            totals, scratch = np.zeros((len(legs), len(lengths[0]), size, size)), np.empty(room, tensor.dtype)
            loops.add_pinned_grams(totals, terms, tensor.sectors, np.array(legs, int), rows.start, rows.stop, scratch)
            return totals

        by_task = self.device.map(of_some, self._tasks(tensor.shapes))
        grams = _symmetric(sum(by_task[1:], by_task[0]))
        return {(leg, k): own[k, :n, :n] for own, leg in zip(grams, legs) for k, n in enumerate(lengths[leg]) if n}

    def project_pinned(self, tensor: Pinned, maps: LegMaps, workspace: Workspace) -> Array:
        matrices, terms = [matrix for own in maps for matrix in own], _terms(tensor)
        joined = np.concatenate(matrices, axis=None, dtype=tensor.dtype)
        new = [[matrix.shape[1] for matrix in own] for own in maps]
        starts = list(accumulate([matrix.size for matrix in matrices[:-1]], initial=0))
        corners = [corner for own in new for corner in accumulate(own[:-1], initial=0)]
        by_sector = np.array([starts, list(chain(*new)), corners]).reshape(3, len(maps), len(tensor.lengths[0]))
        dense = np.zeros([sum(own) for own in new], tensor.dtype)
        room = prod([max(*old, *own) for old, own in zip(tensor.lengths, new)])

        def project_some(rows: slice) -> None:
            scratch = (np.empty(2 * room, tensor.dtype), np.empty((2, len(maps)), int))
            loops.project(dense.ravel(), terms, tensor.sectors, joined, by_sector, rows.start, rows.stop, *scratch)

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

        return np.array(sum(self.device.map(mix_some, self._tasks(xs.shapes))))

    def _tasks(self, shapes: np.ndarray) -> list[slice]:
        """Runs of pieces, each with enough work to be worth its call."""
        elements = len(shapes) * prod(shapes[len(shapes) // 2].tolist()) if len(shapes) else 0  # about
        count = min(self.device.splits, elements // _TASK_ELEMENTS)
        return tiles(len(shapes), 1, -(-len(shapes) // count)) if count > 1 else [slice(0, len(shapes))]


def _table(columns: Sequence[np.ndarray], rows: slice) -> tuple[np.ndarray, ...]:
    """Some rows of these columns, always in the same memory layout, so that a loop is compiled once."""
    return tuple(np.ascontiguousarray(column[rows]) for column in columns)


def _terms(tensor: Pinned) -> tuple[tuple, ...]:
    """A pinned tensor's terms as the loops take them, always two. A missing one is the first again, without weight."""
    first, *others = [(buffer, *pieces, weights.astype(buffer.dtype)) for buffer, pieces, weights in tensor.terms]
    return first, others[0] if others else (*first[:-1], 0 * first[-1])


@lru_cache(maxsize=1024)
def _later_legs(shapes: tuple[tuple[int, int], ...], itemsize: int) -> tuple[np.ndarray, np.ndarray, int, int]:
    """The legs' old and new lengths, the width of a slab's rows, and the room for the products on the way there."""
    old, new = zip(*shapes)
    return np.array(old), np.array(new), _row_width(prod(new[1:]), itemsize), 2 * prod(map(max, shapes[1:]))


def _row_width(columns: int, itemsize: int) -> int:
    """A row's length in scratch memory. It is an odd number of vectors, or rows would evict each other from cache."""
    lanes = VECTOR_BYTES // itemsize
    return lanes * (-(-columns // lanes) | 1)


def _symmetric(upper: np.ndarray) -> np.ndarray:
    return np.where(_is_lower(upper.shape[-1]), upper.mT, upper)


@cache
def _is_lower(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)
