"""The compiled loops over tensors that conserve a charge. Arrays of floats are flat, and none is allocated here.

Several legs are worked on as one, through a table with an entry for each choice of their states: its charge, and its
offsets in three arrays. Sorted by charge, the rows and columns of a tensor make a block-diagonal matrix, so a product
takes a quarter of the work.
"""

import numpy as np

from mpisim.devices.compiler import as_index, helper, kernel, shared_helper, view_helper
from mpisim.devices.loops.matrices import Flat, multiply_leg, product, size_of
from mpisim.devices.loops.products import combine_planes

Table = np.ndarray
# The entries; for each axis its length, where its sectors begin, and its three steps; and the sectors of all axes.
Described = tuple[Flat, np.ndarray, np.ndarray]

ENTRY = 4
_CHARGE, _OWN, _SECOND, _THIRD = range(ENTRY)
_LENGTH, _FIRST_SECTOR, _STEP = range(3)
_CHARGES = 4
_LONGEST_SUM = 512  # a longer one loses digits in float32


@kernel
def absorb(
    out: Flat, left: Flat, upper: Flat, site: Described, sizes: tuple[int, int, int], tables: Table, scratch: Flat
) -> None:
    """[x, l, a]·[a, u, b]·[u, l, r, d] -> [x, d, r, b]. A leg's other steps are in `left` or `out`, and in `upper`."""
    (entries, legs, sectors), (x, a, b), one = site, sizes, as_index(1)
    closed = tables[0, : _list_by_charge(tables[0], legs[:2], sectors, tables[2])]
    opened = tables[1, : _list_by_charge(tables[1], legs[2:], sectors, tables[2])]
    total, unchanged = _total_charge(entries, closed, opened), (out.dtype.type(1), out.dtype.type(0))
    for charge in range(_CHARGES):
        terms, rows = _with_charge(closed, charge), _with_charge(opened, charge ^ total)
        joined, result = scratch, scratch[len(terms) * x * b :]
        block = result[len(rows) * x * b :]
        steps = (b, len(left) // x, one, len(upper) // a)
        for term in range(len(terms)):
            product(
                joined[term * x * b :], left[terms[term, _SECOND] :], upper[terms[term, _THIRD] :], steps, (x, b, a)
            )

        if _least_step(legs[:2]) < _least_step(legs[2:]):  # the site is read along its memory
            _pack(block, entries, rows, terms)
            steps = (x * b, len(terms), one, x * b)
        else:
            _pack(block, entries, terms, rows)
            steps = (x * b, one, len(rows), x * b)
        product(result, block, joined, steps, (len(rows), x * b, len(terms)))

        for row in range(len(rows)):
            plane = result[row * x * b :]
            combine_planes(out[rows[row, _SECOND] :], plane, plane, unchanged, (len(out) // x, b, b), (x, b))


@kernel
def join(
    out: np.ndarray, ket: Described, bra: Described, messages: Flat, count: int, room: int, tables: Table, scratch: Flat
) -> None:
    """Adds to `out` [part, open legs]. A layer's axes are its Pauli, `count` legs with a message, and the open legs.

    `room` is enough for either layer, at any step. An open leg's second step is in `out`.
    """
    upper, lower, block = scratch[:room], scratch[room : 2 * room], scratch[2 * room :]
    old, new = ket[1][: 1 + count, _LENGTH], bra[1][: 1 + count, _LENGTH]
    rows = tables[0, : _pack_layer(upper, ket, count, tables[0], tables[2])]
    before, after, start = old[0], size_of(old[1:]) * len(rows), 0
    for leg in range(1, 1 + count):
        after //= old[leg]
        multiply_leg(upper, messages[start:], lower, before, old[leg], new[leg], after)
        upper, lower, before, start = lower, upper, before * new[leg], start + old[leg] * new[leg]
    columns = tables[1, : _pack_layer(lower, bra, count, tables[1], tables[2])]

    for part in range(len(out)):
        first = part * before // old[0]
        stop = before if part == len(out) - 1 else before // old[0]
        for term in range(first, stop, _LONGEST_SUM):
            a, b = upper[term * len(rows) :], lower[term * len(columns) :]
            _add_neutral_blocks(out[part], a, b, rows, columns, min(_LONGEST_SUM, stop - term), block)


@helper
def _add_neutral_blocks(out: Flat, a: Flat, b: Flat, rows: Table, columns: Table, depth: int, block: Flat) -> None:
    """Of aᵀ·b. Folded layers also meet where their charges differ, which is to be left out."""
    for charge in range(_CHARGES):
        own_rows, own_columns = _with_charge(rows, charge), _with_charge(columns, charge)
        height, width = len(own_rows), len(own_columns)
        steps = (width, as_index(1), len(rows), len(columns))
        product(block, a[_first(rows, charge) :], b[_first(columns, charge) :], steps, (height, width, depth))
        for row in range(height):
            target, source = out[own_rows[row, _SECOND] :], block[row * width :]
            for column in range(np.uint64(width)):  # unsigned, to spare the test for a negative index
                target[np.uint64(own_columns[column, _SECOND])] += source[column]


@shared_helper
def _pack_layer(packed: Flat, layer: Described, count: int, opened: Table, spare: Table) -> int:
    """As [Pauli and closed legs, open legs by charge]. It fills the table of the open legs, and returns its length."""
    entries, legs, sectors = layer
    length = _list_by_charge(opened, legs[1 + count :], sectors, spare)
    closed = spare[: _list(spare, legs[: 1 + count], sectors)]
    _pack(packed, entries, closed, opened[:length])
    return length


@shared_helper
def _pack(packed: Flat, entries: Flat, rows: Table, columns: Table) -> None:
    for row in range(len(rows)):
        target, source = packed[row * len(columns) :], entries[rows[row, _OWN] :]
        for column in range(np.uint64(len(columns))):
            target[column] = source[np.uint64(columns[column, _OWN])]


@shared_helper
def _list(table: Table, legs: np.ndarray, sectors: np.ndarray) -> int:
    """Fills the table with the last leg's state running fastest, and returns its length."""
    count = 1
    for field in range(ENTRY):
        table[0, field] = 0
    for leg in range(len(legs) - 1, -1, -1):
        for state in range(legs[leg, _LENGTH] - 1, -1, -1):  # state 0 overwrites the entries, so it comes last
            for old in range(count):
                new = state * count + old
                table[new, _CHARGE] = table[old, _CHARGE] ^ sectors[legs[leg, _FIRST_SECTOR] + state]
                for array in range(ENTRY - _OWN):
                    table[new, _OWN + array] = table[old, _OWN + array] + state * legs[leg, _STEP + array]
        count *= legs[leg, _LENGTH]
    return count


@shared_helper
def _list_by_charge(table: Table, legs: np.ndarray, sectors: np.ndarray, spare: Table) -> int:
    count, place = _list(spare, legs, sectors), 0
    for charge in range(_CHARGES):
        for entry in range(count):
            if spare[entry, _CHARGE] == charge:
                for field in range(ENTRY):
                    table[place, field] = spare[entry, field]
                place += 1
    return count


@view_helper
def _with_charge(table: Table, charge: int) -> Table:
    return table[_first(table, charge) : _first(table, charge + 1)]


@shared_helper
def _first(table: Table, charge: int) -> int:
    place = 0
    while place < len(table) and table[place, _CHARGE] < charge:
        place += 1
    return place


@helper
def _total_charge(entries: Flat, rows: Table, columns: Table) -> int:
    for row in range(len(rows)):
        for column in range(len(columns)):
            if entries[rows[row, _OWN] + columns[column, _OWN]] != 0:
                return rows[row, _CHARGE] ^ columns[column, _CHARGE]
    return 0


@helper
def _least_step(legs: np.ndarray) -> int:
    return min(legs[0, _STEP], legs[1, _STEP])
