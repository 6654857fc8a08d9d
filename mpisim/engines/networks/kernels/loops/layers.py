"""The compiled loops that join the two layers of many sites. Arrays of floats are flat, and none is allocated here."""

from typing import NamedTuple

import numpy as np

from mpisim.devices.compiler import as_index, helper, kernel
from mpisim.engines.networks.kernels.loops.addresses import as_matrix, entries_at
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


class Sites(NamedTuple):
    """The ket and the bra of each site, and the messages between them."""

    addresses: np.ndarray  # [site, layer]
    legs: np.ndarray  # [site, layer, axis, field]; the Pauli is the first axis
    degrees: np.ndarray
    sectors: np.ndarray
    arriving: np.ndarray  # [site, leg]: where its message starts
    messages: Flat


class Room(NamedTuple):
    """Scratch space that is enough for any site."""

    axes: np.ndarray  # the Pauli, the legs with a message, and the open legs
    ordered: np.ndarray  # the layers' legs in that order
    tables: Table
    upper: Flat
    lower: Flat
    block: Flat


@kernel
def join_all(out: Flat, starts: np.ndarray, parts: int, sites: Sites, openings: np.ndarray, room: Room) -> None:
    """Adds each site's [part, open legs] to its run of `out`. An opening is a site and its legs, filled up with -1."""
    for index, opening in enumerate(openings):
        result = as_matrix(out[starts[index] :], parts, (starts[index + 1] - starts[index]) // parts)
        _join(result, sites, opening, room)


@kernel
def send_all(sites: Sites, sends: np.ndarray, starts: np.ndarray, is_damped: bool, room: Room, raw: Flat) -> float:
    """Renews the messages in turn, and returns the largest change. Each of `sends` is a site, a leg and a message."""
    largest = 0.0
    for send in sends:
        message = sites.messages[starts[send[2]] : starts[send[2] + 1]]
        new = raw[: len(message)]
        for place in range(len(new)):
            new[place] = 0
        _join(as_matrix(new, 1, len(new)), sites, send[:2], room)
        _normalise(new, message)
        for place in range(len(new)):
            change = abs(new[place] - message[place])
            largest = max(largest, change if np.isfinite(change) else np.inf)
            message[place] = new[place] + message[place] if is_damped else new[place]
        if is_damped:
            _normalise(message, message)
    return largest


@helper
def _normalise(message: Flat, like: Flat) -> None:
    """As `unit` does, in place."""
    squares = overlap = 0.0
    for place in range(len(message)):
        squares += np.float64(message[place]) ** 2
        overlap += np.float64(message[place]) * like[place]
    factor = 1 / np.copysign(np.sqrt(squares) + 1e-30, overlap)
    for place in range(len(message)):
        message[place] *= factor


@helper
def _order_axes(axes: np.ndarray, opened: np.ndarray) -> int:
    """Returns how many legs are closed."""
    axes[0] = count = 0
    for leg in range(len(axes) - 1):
        is_open = False
        for other in opened:
            is_open |= other == leg
        if not is_open:
            count += 1
            axes[count] = 1 + leg
    for place in range(1 + count, len(axes)):
        axes[place] = 1 + opened[place - 1 - count]
    return count


@helper(inline=False)
def _join(out: np.ndarray, sites: Sites, opening: np.ndarray, room: Room) -> None:
    site, tables = opening[0], room.tables
    upper, lower, block = room.upper, room.lower, room.block
    axes = room.axes[: 1 + sites.degrees[site]]
    count = _order_axes(axes, opening[1:])
    _order_legs(room.ordered, sites.legs[site, 0], sites.legs[site, 1], axes)
    ket = (entries_at(sites.addresses[site, 0], upper), room.ordered[0, : len(axes)], sites.sectors)
    bra = (entries_at(sites.addresses[site, 1], upper), room.ordered[1, : len(axes)], sites.sectors)
    old, new = ket[1][: 1 + count, LENGTH], bra[1][: 1 + count, LENGTH]
    rows = tables[0, : _pack_layer(upper, ket, count, tables[0], tables[2])]
    before, after = old[0], size_of(old[1:]) * len(rows)
    for leg in range(1, 1 + count):
        after //= old[leg]
        message = sites.messages[sites.arriving[site, axes[leg] - 1] :]
        multiply_leg(upper, message, lower, before, old[leg], new[leg], after)
        upper, lower, before = lower, upper, before * new[leg]
    columns = tables[1, : _pack_layer(lower, bra, count, tables[1], tables[2])]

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
