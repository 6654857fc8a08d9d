"""The compiled loops of a boundary MPS, a row at a time. Arrays of floats are flat, and none is allocated here."""

from typing import NamedTuple

import numpy as np

from mpisim.devices.compiler import as_index, helper, kernel, view_helper
from mpisim.engines.networks.kernels.loops.addresses import as_matrix, entries_at
from mpisim.engines.networks.kernels.loops.charges import (
    CHARGE,
    CHARGES,
    LENGTH,
    OWN,
    SECOND,
    SECOND_STEP,
    STEP,
    THIRD,
    THIRD_STEP,
    Described,
    Table,
    list_by_charge,
    pack,
    with_charge,
)
from mpisim.engines.networks.kernels.loops.householder import orthonormalise
from mpisim.engines.networks.kernels.loops.matrices import Flat, product
from mpisim.engines.networks.kernels.loops.products import combine_planes

UP, LEFT, RIGHT, DOWN = range(4)


class Columns(NamedTuple):
    """A row of sites under a boundary, in the order in which they are taken."""

    addresses: np.ndarray  # of the sites
    legs: np.ndarray  # [column, leg, field]
    sectors: np.ndarray
    uppers: Flat  # the boundary's tensors, one after another
    bonds: np.ndarray  # the boundary's, before each column and after the last


class Room(NamedTuple):
    """Scratch space that is enough for any column."""

    tables: Table
    joined: Flat
    scratch: Flat


@kernel
def pass_row(passed: np.ndarray, logs: np.ndarray, row: Columns, lowers: Flat, bonds: np.ndarray, room: Room) -> None:
    """Fills `passed` and `logs` for each bond after the first. `bonds` are those of the lower boundary."""
    upper = lower = as_index(0)
    for column in range(len(row.legs)):
        joined, upper = _absorb_column(passed[column], row, column, upper, bonds[column], room)
        result = passed[column + 1, : joined.shape[1] * bonds[column + 1]]
        logs[column + 1] = logs[column] + _close(result, joined, lowers[lower:])
        lower += len(joined) * bonds[column + 1]


@kernel
def fit_row(
    lowers: np.ndarray,
    sides: np.ndarray,
    bonds: np.ndarray,
    places: np.ndarray,
    row: Columns,
    metrics: Flat,
    room: Room,
    exact: Flat,
) -> float:
    """One sweep, which returns the log of what it took out. It meets the bonds in the order of `places`.

    `sides` has what lies beyond each bond, and `bonds` its dimension. Afterwards they have what lies before it.
    """
    upper = metric = as_index(0)
    log = 0.0
    sides[places[0], 0] = sides[places[-1], 0] = 1
    for column in range(len(row.legs)):
        here, there, down = places[column], places[column + 1], row.legs[column, DOWN, LENGTH]
        joined, upper = _absorb_column(sides[here], row, column, upper, bonds[here], room)
        (rows, depth), kept = joined.shape, min(len(joined), bonds[there])
        best, columns = room.scratch[: rows * bonds[there]], as_matrix(exact, kept + 1, rows)
        _fit(lowers[column], joined, sides[there], metrics[metric : metric + down], best, columns)
        log += _close(sides[there, : depth * kept], joined, best)
        bonds[there] = kept
        metric += down
    return log


@helper(inline=False)
def _absorb_site(left: Flat, row: Columns, column: int, start: int, x: int, room: Room) -> None:
    legs, a, b = row.legs[column], row.bonds[column], row.bonds[column + 1]
    width = legs[RIGHT, LENGTH] * b
    legs[UP, SECOND_STEP], legs[LEFT, SECOND_STEP] = 0, a * x
    legs[RIGHT, SECOND_STEP], legs[DOWN, SECOND_STEP] = b, width
    legs[UP, THIRD_STEP] = b
    site = (entries_at(row.addresses[column], left), legs, row.sectors)
    out, upper = room.joined[: x * legs[DOWN, LENGTH] * width], row.uppers[start : start + a * legs[UP, LENGTH] * b]
    _absorb(out, left, upper, site, (x, a, b), room.tables, room.scratch)


@view_helper
def _absorb_column(left: Flat, row: Columns, column: int, start: int, x: int, room: Room) -> tuple[np.ndarray, int]:
    """The matrix [(x, d), (r, b)], and where the next column's upper tensor starts."""
    _absorb_site(left, row, column, start, x, room)
    lengths, a, b = row.legs[column, :, LENGTH], row.bonds[column], row.bonds[column + 1]
    return as_matrix(room.joined, x * lengths[DOWN], lengths[RIGHT] * b), start + a * lengths[UP] * b


@helper
def _absorb(
    out: Flat, left: Flat, upper: Flat, site: Described, sizes: tuple[int, int, int], tables: Table, scratch: Flat
) -> None:
    """[l, a, x]·[a, u, b]·[u, l, r, d] -> [x, d, r, b]. A leg's other steps are in `left` or `out`, and in `upper`."""
    (entries, legs, sectors), (x, a, b), one = site, sizes, as_index(1)
    closed = tables[0, : list_by_charge(tables[0], legs[:2], sectors, tables[2])]
    opened = tables[1, : list_by_charge(tables[1], legs[2:], sectors, tables[2])]
    total, unchanged = _total_charge(entries, closed, opened), (out.dtype.type(1), out.dtype.type(0))
    for charge in range(CHARGES):
        terms, rows = with_charge(closed, charge), with_charge(opened, charge ^ total)
        joined, result = scratch, scratch[len(terms) * x * b :]
        block = result[len(rows) * x * b :]
        steps = (b, one, x, len(upper) // a)
        for term in range(len(terms)):
            product(joined[term * x * b :], left[terms[term, SECOND] :], upper[terms[term, THIRD] :], steps, (x, b, a))

        if _least_step(legs[:2]) < _least_step(legs[2:]):  # the site is read along its memory
            pack(block, entries, rows, terms)
            steps = (x * b, len(terms), one, x * b)
        else:
            pack(block, entries, terms, rows)
            steps = (x * b, one, len(rows), x * b)
        product(result, block, joined, steps, (len(rows), x * b, len(terms)))

        for row in range(len(rows)):
            plane = result[row * x * b :]
            combine_planes(out[rows[row, SECOND] :], plane, plane, unchanged, (len(out) // x, b, b), (x, b))


@helper
def _fit(lower: Flat, joined: np.ndarray, right: Flat, metric: Flat, best: Flat, exact: np.ndarray) -> None:
    """Leaves `lower` times the squared metric in `best`. `exact` is room for its transpose and a row, in float64."""
    (rows, depth), columns = joined.shape, exact[:-1]
    wanted, kept = len(best) // rows, len(columns)
    product(best, joined[0], right, (wanted, depth, as_index(1), wanted), (rows, wanted, depth))
    for first in range(0, rows, len(metric)):
        for row, weight in enumerate(metric, first):
            for column in range(kept):
                columns[column, row] = best[row * wanted + column] * weight
    orthonormalise(columns, exact[-1])
    for first in range(0, rows, len(metric)):
        for row, weight in enumerate(metric, first):
            for column in range(kept):
                best[row * kept + column] = columns[column, row] * weight
                lower[row * kept + column] = columns[column, row] * (1 / weight)


@helper(inline=False)
def _close(passed: Flat, joined: np.ndarray, lower: Flat) -> float:
    """joinedᵀ·lower, over its largest entry. Returns the log of that."""
    depth, rows = joined.shape
    columns = len(passed) // rows
    product(passed, joined[0], lower, (columns, as_index(1), rows, columns), (rows, columns, depth))
    largest = passed.dtype.type(1e-30)
    for entry in passed:
        largest = max(largest, abs(entry))
    for place in range(np.uint64(len(passed))):
        passed[place] /= largest
    return np.log(np.float64(largest))


@helper
def _total_charge(entries: Flat, rows: Table, columns: Table) -> int:
    for row in range(len(rows)):
        for column in range(len(columns)):
            if entries[rows[row, OWN] + columns[column, OWN]] != 0:
                return rows[row, CHARGE] ^ columns[column, CHARGE]
    return 0


@helper
def _least_step(legs: np.ndarray) -> int:
    return min(legs[0, STEP], legs[1, STEP])
