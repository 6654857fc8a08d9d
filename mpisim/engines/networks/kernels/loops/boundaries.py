"""The compiled loops of a boundary MPS. Arrays of floats are flat, but for `joined`, and none is allocated here."""

import numpy as np

from mpisim.devices.compiler import as_index, helper, kernel
from mpisim.engines.networks.kernels.loops.charges import (
    CHARGE,
    CHARGES,
    OWN,
    SECOND,
    STEP,
    THIRD,
    Described,
    Table,
    list_by_charge,
    pack,
    with_charge,
)
from mpisim.engines.networks.kernels.loops.householder import orthonormalise
from mpisim.engines.networks.kernels.loops.matrices import Flat, product
from mpisim.engines.networks.kernels.loops.products import combine_planes


@kernel
def absorb(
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


@kernel
def fit(
    lower: Flat, passed: Flat, joined: np.ndarray, right: Flat, metric: Flat, best: Flat, exact: np.ndarray
) -> float:
    """`best` is room for joined·right, and `exact` for the transpose of `lower` and one more row, in float64."""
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
    return close(passed, joined, best)


@kernel
def close(passed: Flat, joined: np.ndarray, lower: Flat) -> float:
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
