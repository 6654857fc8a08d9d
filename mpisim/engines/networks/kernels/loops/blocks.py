"""The compiled loops over blocks. Arrays of floats are flat, and none is allocated here."""

import numpy as np

from mpisim.devices.compiler import as_flag, as_index, helper, kernel, view_helper
from mpisim.engines.networks.kernels.loops.matrices import Flat, multiply_leg, product, size_of
from mpisim.engines.networks.kernels.loops.products import DOT_ROWS, combine_planes, dot_products, mix_planes
from mpisim.engines.networks.kernels.loops.vectors import VECTOR_BYTES

CHUNK = 1024  # entries for each state of a leg that are worked on together: they stay in cache, and sum well in float32
_LAST_LEG_CHUNK = 256
_STRIP = 24  # rows, a multiple of every tile's


@kernel
def multiply_first_leg(source: Flat, matrix: Flat, target: Flat, old: int, new: int, room: Flat, width: int) -> None:
    """A chunk is copied first, since memory serves one long run far faster than many short ones at once."""
    after, scratch = len(target) // new, _aligned(room)
    for start in range(0, after, CHUNK):
        columns = min(CHUNK, after - start)
        for state in range(old):
            row, copy = source[state * after + start :], scratch[state * width :]
            for column in range(np.uint64(columns)):  # unsigned, to spare the test for a negative index
                copy[column] = row[column]
        _multiply_rows(scratch, width, matrix, target[start:], after, (new, columns, old))


@kernel
def multiply_later_legs(
    block: Flat, matrices: Flat, target: Flat, old: np.ndarray, new: np.ndarray, room: Flat, width: int, scratch: Flat
) -> None:
    """The shapes leave out the first leg. Each of its states is a slab, which stays in cache for all the other legs.

    Within a slab, each state of the second leg passes through the legs after it. If that is one, all go at once.
    """
    old_rest, new_rest = size_of(old[1:]), size_of(new[1:])
    slab, together = _aligned(room), as_index(1)
    if len(old) == 2:
        together, width = old[0], new_rest
    for first in range(len(block) // size_of(old)):
        for second in range(0, old[0], together):
            source, after, stop = block[(first * old[0] + second) * old_rest :], as_index(1), len(matrices)
            for leg in range(len(old) - 1, 0, -1):
                result = scratch[leg % 2 * (len(scratch) // 2) :] if leg > 1 else slab[second * width :]
                stop -= old[leg] * new[leg]
                multiply_leg(source, matrices[stop:], result, together * size_of(old[1:leg]), old[leg], new[leg], after)
                source, after = result, after * new[leg]
        _multiply_rows(slab, width, matrices, target[first * size_of(new) :], new_rest, (new[0], new_rest, old[0]))


@view_helper
def _aligned(room: Flat) -> Flat:
    """From its first entry that begins a vector."""
    return room[-as_index(room.ctypes.data) % VECTOR_BYTES // room.itemsize :]


@helper
def _multiply_rows(
    source: Flat, source_step: int, matrix: Flat, target: Flat, target_step: int, sizes: tuple[int, int, int]
) -> None:
    """matrixᵀ·source, from the cache into memory, which takes a few long runs far faster than many short ones."""
    new, columns, old = sizes
    steps = (target_step, as_index(1), new, source_step)
    for first in range(0, new, _STRIP):
        product(target[first * target_step :], matrix[first:], source, steps, (min(_STRIP, new - first), columns, old))


@kernel
def add_gram(total: np.ndarray, block: Flat, other: Flat, is_same: bool, size: int, after: int, scratch: Flat) -> None:
    """For two blocks [before, size, after]. Of a block with itself, only the upper triangle is complete."""
    if after == 1:
        _add_last_gram(total, block, other, is_same, size, scratch)
        return
    before, runs = len(block) // (size * after), max(1, CHUNK // after)
    for index in range(0, before, runs):
        for place in range(0, after, CHUNK):
            start, chunk = index * size * after + place, (min(runs, before - index), min(CHUNK, after - place))
            for row in range(0, size, DOT_ROWS):
                for column in range(row if is_same else 0, size, DOT_ROWS):
                    a, b = block[start + row * after :], other[start + column * after :]
                    dot_products(scratch, a, b, (after, size * after), (size - row, size - column, *chunk))
                    for i in range(min(DOT_ROWS, size - row)):
                        for j in range(min(DOT_ROWS, size - column)):
                            total[row + i, column + j] += scratch[i * DOT_ROWS + j]


@helper
def _add_last_gram(total: np.ndarray, block: Flat, other: Flat, is_same: bool, size: int, scratch: Flat) -> None:
    lanes = VECTOR_BYTES // block.itemsize
    for start in range(0, len(block), _LAST_LEG_CHUNK * size):
        depth = min(_LAST_LEG_CHUNK, (len(block) - start) // size)
        for row in range(0, size, lanes):
            column = row if is_same else 0
            steps, sizes = (size, as_index(1), size, size), (min(lanes, size - row), size - column, depth)
            product(scratch[row * size + column :], block[start + row :], other[start + column :], steps, sizes)
        for row in range(size):
            totals, sums = total[row], scratch[row * size :]
            for column in range(np.uint64(row if is_same else 0), np.uint64(size)):
                totals[column] += sums[column]


@kernel
def add_pinned_grams(
    totals: np.ndarray, terms: tuple, sectors: np.ndarray, legs: np.ndarray, first: int, stop: int, scratch: Flat
) -> None:
    """`totals` is by leg and sector. Each block gives all its Gram matrices while it is in cache."""
    for number in range(first, stop):
        shape = terms[0][2][number]
        block, rest = scratch[: size_of(shape)], scratch[size_of(shape) :]
        _gather(block, terms, number)
        for place, leg in enumerate(legs):
            total = totals[place, sectors[number, leg]]
            add_gram(total, block, block, as_flag(True), shape[leg], size_of(shape[leg + 1 :]), rest)


@kernel
def project(
    dense: Flat,
    terms: tuple,
    sectors: np.ndarray,
    maps: Flat,
    by_sector: np.ndarray,
    first: int,
    stop: int,
    scratch: Flat,
    by_leg: np.ndarray,
) -> None:
    """Multiplies each block by a map on every leg, and writes it to its place.

    `by_sector` has for each leg and sector where its map begins, its new states, and where those begin on the leg.
    """
    map_starts, lengths, corners = by_sector[0], by_sector[1], by_sector[2]
    new, strides = by_leg[0], by_leg[1]
    unchanged = (dense.dtype.type(1), dense.dtype.type(0))
    for number in range(first, stop):
        old, own, corner, stride = terms[0][2][number], sectors[number], 0, 1
        for leg in range(len(old) - 1, -1, -1):
            new[leg], strides[leg] = lengths[leg, own[leg]], stride
            corner += stride * corners[leg, own[leg]]
            stride *= corners[leg, -1] + lengths[leg, -1]
        if size_of(new) == 0:
            continue
        source, result = scratch[: len(scratch) // 2], scratch[len(scratch) // 2 :]
        _gather(source, terms, number)
        for leg in range(len(old)):  # the last leg fills vectors worst, so the others shrink the block first
            before, after = size_of(new[:leg]), size_of(old[leg + 1 :])
            multiply_leg(source, maps[map_starts[leg, own[leg]] :], result, before, old[leg], new[leg], after)
            source, result = result, source
        for plane in range(size_of(new[:-2])):
            to, part = dense[_place(corner, new, strides, plane) :], source[plane * size_of(new[-2:]) :]
            combine_planes(to, part, part, unchanged, (strides[-2], new[-1], new[-1]), (new[-2], new[-1]))


@helper(inline=False)
def _gather(block: Flat, terms: tuple, number: int) -> None:
    """A block of a pinned tensor, as the sum of its two terms."""
    (x, x_starts, shapes, x_strides, x_weights), (y, y_starts, _, y_strides, y_weights) = terms
    shape, weights = shapes[number], (x_weights[number], y_weights[number])
    steps, sizes = (shape[-1], x_strides[number, -2], y_strides[number, -2]), (shape[-2], shape[-1])
    for plane in range(size_of(shape[:-2])):
        x_at = _place(x_starts[number], shape, x_strides[number], plane)
        y_at = _place(y_starts[number], shape, y_strides[number], plane)
        combine_planes(block[plane * shape[-2] * shape[-1] :], x[x_at:], y[y_at:], weights, steps, sizes)


@helper
def _place(start: int, shape: np.ndarray, strides: np.ndarray, plane: int) -> int:
    """Where a piece's plane of its last two legs begins."""
    for leg in range(len(shape) - 3, 0, -1):
        outer = as_index(np.uint32(plane) // np.uint32(shape[leg]))  # in 64 bits, it takes longer than a small plane
        start += (plane - outer * shape[leg]) * strides[leg]
        plane = outer
    return start + plane * strides[0]


@kernel
def add_pieces(target: Flat, places: tuple, source: Flat, pieces: tuple, weights: Flat) -> None:
    (starts, shapes, strides), (source_starts, _, source_strides) = places, pieces
    one = target.dtype.type(1)
    for piece, weight in enumerate(weights):
        shape = shapes[piece]
        for plane in range(size_of(shape[:-2])):
            to = _place(starts[piece], shape, strides[piece], plane)
            at = _place(source_starts[piece], shape, source_strides[piece], plane)
            steps, factors = (strides[piece, -2], strides[piece, -2], source_strides[piece, -2]), (one, weight)
            combine_planes(target[to:], target[to:], source[at:], factors, steps, (shape[-2], shape[-1]))


@kernel
def mix_pieces(first: Flat, xs: tuple, second: Flat, ys: tuple, matrices: np.ndarray) -> float:
    """Returns the new sum of squares of the xs."""
    (x_starts, shapes, x_strides), (y_starts, _, y_strides) = xs, ys
    squares = 0.0
    for piece, shape in enumerate(shapes):
        matrix = (matrices[piece, 0, 0], matrices[piece, 0, 1], matrices[piece, 1, 0], matrices[piece, 1, 1])
        steps = (x_strides[piece, -2], y_strides[piece, -2])
        for plane in range(size_of(shape[:-2])):
            x_at = _place(x_starts[piece], shape, x_strides[piece], plane)
            y_at = _place(y_starts[piece], shape, y_strides[piece], plane)
            squares += mix_planes(first[x_at:], second[y_at:], matrix, steps, (shape[-2], shape[-1]))
    return squares
