"""The CPU's kernels. Each copies a tile out of the vector, and works on it in the cache.

A tile is rows of eight amplitudes, one in each lane: first their real parts, then their imaginary ones. A gate only
combines whole rows. To reach the three bits that tell the lanes apart, a swap first exchanges them with three of the
row's. All arrays are flat and real, and a complex value here is a pair of `Lanes`.
"""

from typing import Any

import numpy as np

from mpisim.devices.compiler import helper, kernel
from mpisim.engines.vectors.lanes import (
    LANES,
    load,
    load_complex,
    repeated,
    store,
    store_complex,
    transpose,
    widened,
    zeros,
)

Complex = Any
Array = np.ndarray

ROW = 2 * LANES
PHASE, ONE_BIT, TWO_BITS, TWO_TURNS, SWAP = range(5)  # the kinds of operation
LOW_BITS = 6  # a row's phase is a product from two tables: one for so many of its bits, and one for the others
PHASE_ROWS = 256  # of scratch for those tables, and for the factor of each bit
_HIGH_TABLE, _FACTORS = 1 << LOW_BITS, 2 << LOW_BITS
_SHORT_SUM = 16  # terms that are added in the vector's own precision


@helper
def _row(tile: Array, row: int) -> Complex:
    return load(tile, row * ROW), load(tile, row * ROW + LANES)


@helper
def _put(tile: Array, row: int, value: Complex) -> None:
    store(tile, row * ROW, value[0])
    store(tile, row * ROW + LANES, value[1])


@helper
def _number(numbers: Array, place: int) -> Complex:
    return repeated(numbers[2 * place]), repeated(numbers[2 * place + 1])


@helper
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def _times_conjugate(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@helper
def _add_product(total: Complex, a: Complex, b: Complex) -> Complex:
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@helper
def _with_zero(number: int, bit: int) -> int:
    """The number with a 0 put in at the place of this power of two."""
    return number + (number & -bit)


@helper
def _is_odd(mask: int) -> int:
    """1 if it has an odd count of bits."""
    for shift in (32, 16, 8, 4, 2, 1):
        mask ^= mask >> shift
    return mask & 1


@helper
def _next_within(number: int, mask: int) -> int:
    """Counts upwards in the bits of the mask alone."""
    return (number - mask) & mask


@helper(inline=False)
def _read(vector: Array, start: int, rows: Array, tile: Array) -> None:
    for row in range(len(rows)):
        _put(tile, row, load_complex(vector, 2 * (start + rows[row])))


@helper(inline=False)
def _write(vector: Array, start: int, rows: Array, tile: Array) -> None:
    for row in range(len(rows)):
        store_complex(vector, 2 * (start + rows[row]), _row(tile, row))


@helper(inline=False)
def _swap(tile: Array, rows: int, bits: int) -> None:
    """Three bits of the row change places with those of the lane."""
    low = bits & -bits
    middle = (bits - low) & -(bits - low)
    strides = (ROW * low, ROW * middle, ROW * (bits - low - middle))
    row = 0
    for _ in range(rows // LANES):
        transpose(tile, row * ROW, strides)
        transpose(tile, row * ROW + LANES, strides)
        row = _next_within(row, ~bits)


@helper
def _turned(by: Complex, a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """By the matrix [[c, is], [is, c]], for the number c + is."""
    c, s = by
    return (c * a[0] - s * b[1], c * a[1] + s * b[0]), (c * b[0] - s * a[1], c * b[1] + s * a[0])


@helper(inline=False)
def _two_turns(tile: Array, rows: int, high: int, low: int, numbers: Array, at: int) -> None:
    """Such a matrix on each of two bits, as the Ising model's field gives. It costs as much as one full 2x2 matrix."""
    on_high, on_low = _number(numbers, at), _number(numbers, at + 1)
    for four in range(rows // 4):
        row = _with_zero(_with_zero(four, low), high)
        a, b = _turned(on_low, _row(tile, row), _row(tile, row + low))
        c, d = _turned(on_low, _row(tile, row + high), _row(tile, row + high + low))
        a, c = _turned(on_high, a, c)
        b, d = _turned(on_high, b, d)
        _put(tile, row, a)
        _put(tile, row + low, b)
        _put(tile, row + high, c)
        _put(tile, row + high + low, d)


@helper(inline=False)
def _one_bit(tile: Array, rows: int, bit: int, numbers: Array, at: int) -> None:
    m00, m01, m10, m11 = (
        _number(numbers, at),
        _number(numbers, at + 1),
        _number(numbers, at + 2),
        _number(numbers, at + 3),
    )
    for pair in range(rows // 2):
        row = _with_zero(pair, bit)
        a, b = _row(tile, row), _row(tile, row + bit)
        _put(tile, row, _add_product(_times(m00, a), m01, b))
        _put(tile, row + bit, _add_product(_times(m10, a), m11, b))


@helper
def _combined(numbers: Array, at: int, a: Complex, b: Complex, c: Complex, d: Complex) -> Complex:
    total = _add_product(_times(_number(numbers, at), a), _number(numbers, at + 1), b)
    return _add_product(_add_product(total, _number(numbers, at + 2), c), _number(numbers, at + 3), d)


@helper(inline=False)
def _two_bits(tile: Array, rows: int, high: int, low: int, numbers: Array, at: int) -> None:
    for four in range(rows // 4):
        row = _with_zero(_with_zero(four, low), high)
        a, b, c, d = _row(tile, row), _row(tile, row + low), _row(tile, row + high), _row(tile, row + high + low)
        _put(tile, row, _combined(numbers, at, a, b, c, d))
        _put(tile, row + low, _combined(numbers, at + 4, a, b, c, d))
        _put(tile, row + high, _combined(numbers, at + 8, a, b, c, d))
        _put(tile, row + high + low, _combined(numbers, at + 12, a, b, c, d))


@helper(inline=False)
def _phase_tables(
    scratch: Array, row_bits: int, start: int, bonds: Array, factors: Array, first: int, stop: int
) -> None:
    """The phase of the bonds that do not join two bits of the row. Within a tile and a lane, each is a field on one."""
    one = (repeated(scratch.dtype.type(1)), zeros(scratch))
    for slot in range(row_bits + 1):  # the last is for the bonds without such a bit
        _put(scratch, _FACTORS + slot, one)
    for bond in range(first, stop):
        slot, outer = _FACTORS + bonds[2 * bond], bonds[2 * bond + 1]
        so_far, factor = _row(scratch, slot), _row(factors, bond)
        _put(scratch, slot, _times_conjugate(so_far, factor) if _is_odd(start & outer) else _times(so_far, factor))
    _put(scratch, 0, _row(scratch, _FACTORS + row_bits))
    _put(scratch, _HIGH_TABLE, one)
    for bit in range(row_bits):
        table, filled = (0, 1 << bit) if bit < LOW_BITS else (_HIGH_TABLE, 1 << (bit - LOW_BITS))
        factor = _row(scratch, _FACTORS + bit)
        for entry in range(table, table + filled):
            so_far = _row(scratch, entry)
            _put(scratch, entry, _times(so_far, factor))
            _put(scratch, entry + filled, _times_conjugate(so_far, factor))


@helper(inline=False)
def _phase(tile: Array, rows: int, scratch: Array, numbers: Array, at: int) -> None:
    """`numbers` has each row's phase from the bonds between its own bits."""
    for row in range(rows):
        fields = _times(_row(scratch, row & (_HIGH_TABLE - 1)), _row(scratch, _HIGH_TABLE + (row >> LOW_BITS)))
        _put(tile, row, _times(_row(tile, row), _times(fields, _number(numbers, at + row))))


@kernel
def apply_pass(
    vector: Array,
    start: int,
    tiles: int,
    outer: int,
    rows: Array,
    tile: Array,
    scratch: Array,
    program: Array,
    numbers: Array,
    bonds: Array,
    factors: Array,
) -> None:
    """On so many tiles, from that with the first index `start`. `compiled.py` describes the other arguments."""
    row_bits = 0
    while 1 << row_bits < len(rows):
        row_bits += 1
    for _ in range(tiles):
        _read(vector, start, rows, tile)
        for step in range(len(program)):
            kind, at, first, second = program[step, 0], program[step, 1], program[step, 2], program[step, 3]
            if kind == ONE_BIT:
                _one_bit(tile, len(rows), first, numbers, at)
            elif kind == TWO_BITS:
                _two_bits(tile, len(rows), first, second, numbers, at)
            elif kind == TWO_TURNS:
                _two_turns(tile, len(rows), first, second, numbers, at)
            elif kind == SWAP:
                _swap(tile, len(rows), first)
            else:
                _phase_tables(scratch, row_bits, start, bonds, factors, first, second)
                _phase(tile, len(rows), scratch, numbers, at)
        _write(vector, start, rows, tile)
        start = _next_within(start, outer)


@helper
def _add_to(sums: Array, place: int, value: Any, is_negative: int) -> None:
    store(sums, place, load(sums, place) + value * repeated(1.0 - 2.0 * is_negative))


@helper(inline=False)
def _overlap(tile: Array, rows: int, flips: int, signs: int, sign_of: Array) -> Complex:
    """The sum of ±conj(ψ[row]) ψ[row ^ flips], over the rows in which the lowest flipped bit is 0."""
    lowest = flips & -flips
    real = imaginary = widened(zeros(tile))
    for first in range(0, rows // 2, _SHORT_SUM):
        rr = ii = ri = ir = zeros(tile)
        for pair in range(first, first + _SHORT_SUM):
            row = _with_zero(pair, lowest)
            a, b = _row(tile, row), _row(tile, row ^ flips)
            if signs:
                sign = repeated(sign_of[row & signs])
                a = (sign * a[0], sign * a[1])
            rr, ii, ri, ir = rr + a[0] * b[0], ii + a[1] * b[1], ri + a[0] * b[1], ir + a[1] * b[0]
        real, imaginary = real + widened(rr + ii), imaginary + widened(ri - ir)
    return real, imaginary


@helper(inline=False)
def _signed_probabilities(table: Array, rows: int) -> None:
    """A Walsh-Hadamard transform, in the place of a tile: entry m is the sum of |ψ[row]|², signed by row & m."""
    for row in range(rows):
        a = _row(table, row)
        store(table, row * LANES, a[0] * a[0] + a[1] * a[1])
    bit = 1
    while 2 * bit < rows:  # two bits at a time
        step = bit * LANES
        for four in range(rows // 4):
            at = (four + 3 * (four & -bit)) * LANES
            a, b, c, d = load(table, at), load(table, at + step), load(table, at + 2 * step), load(table, at + 3 * step)
            store(table, at, (a + b) + (c + d))
            store(table, at + step, (a - b) + (c - d))
            store(table, at + 2 * step, (a + b) - (c + d))
            store(table, at + 3 * step, (a - b) - (c - d))
        bit *= 4
    if bit < rows:
        for at in range(0, bit * LANES, LANES):
            a, b = load(table, at), load(table, at + bit * LANES)
            store(table, at, a + b)
            store(table, at + bit * LANES, a - b)


@kernel
def measure_pass(
    vector: Array,
    start: int,
    tiles: int,
    outer: int,
    rows: Array,
    tile: Array,
    sign_of: Array,
    wanted: Array,
    sums: Array,
) -> None:
    """Adds to a row of `sums` for each row of `wanted`: a row's flips, its signs, and the signs outside the tile.

    A fourth entry asks for a swap instead. Those without flips come last, since their table takes the tile's place.
    """
    for _ in range(tiles):
        _read(vector, start, rows, tile)
        has_table = False
        for item in range(len(wanted)):
            flips, signs, is_negative = wanted[item, 0], wanted[item, 1], _is_odd(start & wanted[item, 2])
            if wanted[item, 3]:
                _swap(tile, len(rows), wanted[item, 3])
                continue
            if flips:
                real, imaginary = _overlap(tile, len(rows), flips, signs, sign_of)
                _add_to(sums, item * ROW, real, is_negative)
                _add_to(sums, item * ROW + LANES, imaginary, is_negative)
                continue
            if not has_table:
                _signed_probabilities(tile, len(rows))
                has_table = True
            _add_to(sums, item * ROW, widened(load(tile, signs * LANES)), is_negative)
        start = _next_within(start, outer)


@kernel
def wide_overlap(vector: Array, first: int, stop: int, flips: int, signs: int) -> complex:
    """The sum of ±conj(ψ[i]) ψ[i ^ flips] over a range of a complex vector, for flips that no tile holds."""
    total = 0j
    for index in range(first, stop):
        total += (1 - 2 * _is_odd(index & signs)) * np.conj(np.complex128(vector[index])) * vector[index ^ flips]
    return total
