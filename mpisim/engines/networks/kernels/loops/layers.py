"""The compiled loops that join the two layers of a site. Arrays of floats are flat, and none is allocated here."""

import numpy as np

from mpisim.devices.compiler import as_index, helper, kernel
from mpisim.engines.networks.kernels.loops.charges import (
    CHARGES,
    LENGTH,
    SECOND,
    SECOND_STEP,
    Described,
    Table,
    first_with,
    list_by_charge,
    list_states,
    pack,
    with_charge,
)
from mpisim.engines.networks.kernels.loops.matrices import Flat, multiply_leg, product, size_of

_LONGEST_SUM = 512  # a longer one loses digits in float32


@kernel
def join(
    out: np.ndarray,
    ket: Described,
    bra: Described,
    axes: np.ndarray,
    count: int,
    messages: Flat,
    ordered: np.ndarray,
    tables: Table,
    scratch: Flat,
) -> None:
    """Adds to `out` [part, open legs]. `axes` are the Pauli, `count` legs with a message, and the open legs.

    `ordered` is room for the layers' legs in that order. `scratch` holds either layer twice, and a part of `out`.
    """
    _order_legs(ordered, ket[1], bra[1], axes)
    room = (len(scratch) - out.shape[1]) // 2
    upper, lower, block = scratch[:room], scratch[room : 2 * room], scratch[2 * room :]
    old, new = ordered[0, : 1 + count, LENGTH], ordered[1, : 1 + count, LENGTH]
    rows = tables[0, : _pack_layer(upper, (ket[0], ordered[0], ket[2]), count, tables[0], tables[2])]
    before, after, start = old[0], size_of(old[1:]) * len(rows), 0
    for leg in range(1, 1 + count):
        after //= old[leg]
        multiply_leg(upper, messages[start:], lower, before, old[leg], new[leg], after)
        upper, lower, before, start = lower, upper, before * new[leg], start + old[leg] * new[leg]
    columns = tables[1, : _pack_layer(lower, (bra[0], ordered[1], bra[2]), count, tables[1], tables[2])]

    for part in range(len(out)):
        first = part * before // old[0]
        stop = before if part == len(out) - 1 else before // old[0]
        for term in range(first, stop, _LONGEST_SUM):
            a, b = upper[term * len(rows) :], lower[term * len(columns) :]
            _add_neutral_blocks(out[part], a, b, rows, columns, min(_LONGEST_SUM, stop - term), block)


@helper
def _order_legs(ordered: np.ndarray, ket_legs: np.ndarray, bra_legs: np.ndarray, axes: np.ndarray) -> None:
    """A leg's second step becomes the one in `out`, where its states are pairs."""
    step = 1
    for place in range(len(axes) - 1, -1, -1):
        for layer, legs in ((1, bra_legs), (0, ket_legs)):
            for field in range(legs.shape[1]):
                ordered[layer, place, field] = legs[axes[place], field]
            ordered[layer, place, SECOND_STEP] = step
            step *= legs[axes[place], LENGTH]


@helper
def _add_neutral_blocks(out: Flat, a: Flat, b: Flat, rows: Table, columns: Table, depth: int, block: Flat) -> None:
    """Of aᵀ·b. Folded layers also meet where their charges differ, which is to be left out."""
    for charge in range(CHARGES):
        own_rows, own_columns = with_charge(rows, charge), with_charge(columns, charge)
        height, width = len(own_rows), len(own_columns)
        steps = (width, as_index(1), len(rows), len(columns))
        product(block, a[first_with(rows, charge) :], b[first_with(columns, charge) :], steps, (height, width, depth))
        for row in range(height):
            target, source = out[own_rows[row, SECOND] :], block[row * width :]
            for column in range(np.uint64(width)):  # unsigned, to spare the test for a negative index
                target[np.uint64(own_columns[column, SECOND])] += source[column]


@helper(inline=False)
def _pack_layer(packed: Flat, layer: Described, count: int, opened: Table, spare: Table) -> int:
    """As [Pauli and closed legs, open legs by charge]. It fills the table of the open legs, and returns its length."""
    entries, legs, sectors = layer
    length = list_by_charge(opened, legs[1 + count :], sectors, spare)
    closed = spare[: list_states(spare, legs[: 1 + count], sectors)]
    pack(packed, entries, closed, opened[:length])
    return length
