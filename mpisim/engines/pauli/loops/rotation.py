"""Rotates a wired shard, gate by gate, and shrinks each string for its missing partners."""

from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.loops.nodes import Nodes
from mpisim.engines.pauli.loops.parallel import (
    AHEAD,
    HEAVY,
    LIGHT,
    OWN,
    copy_row,
    helper,
    inner_loop,
    kernel,
    parallel,
    prefetch,
    rotate_rows,
    scale_row,
)
from mpisim.engines.pauli.loops.rules import Angles

AWAY = 2**31  # seats from this one on are for other members' strings


class Hall(NamedTuple):
    """Where the amplitudes of all seats lie."""

    amplitudes: Array
    first_guest: int  # the row of the seat AWAY


@helper
def _row_of(hall: Hall, seat: int) -> int:
    return seat - (AWAY - hall.first_guest if seat >= AWAY else 0)


@kernel
def rotate(
    angles: Angles,
    nodes: Nodes,
    twinned: Array,
    pairs: Array,
    starts: np.ndarray,
    values: Array,
    factors: Array,
    hall: Hall,
) -> None:
    """The amplitudes are gathered in `values`, which has a row for each node, so that they stay in cache."""
    gather(0, len(factors), hall, nodes.seats, values)
    for gate in range(starts.shape[1] - 1):
        _rotate_pairs(starts[0, gate], starts[0, gate + 1], gate, angles, pairs, values)
    _find_factors(0, len(factors), angles.unit, nodes.rates, factors)
    _average_twins(0, len(twinned), twinned, nodes.twins, factors, values)
    _absorb(0, len(factors), nodes.seats, nodes.twins, factors, values, hall)


@kernel
def gather(first: int, stop: int, hall: Hall, seats: Array, values: Array) -> None:
    for index in parallel(first, stop):
        prefetch(hall.amplitudes, _row_of(hall, seats[min(index + 4 * AHEAD, stop - 1)]))
        copy_row(values, index, hall.amplitudes, _row_of(hall, seats[index]))


@kernel
def scatter(first: int, stop: int, hall: Hall, seats: Array, values: Array) -> None:
    for index in parallel(first, stop):
        copy_row(hall.amplitudes, _row_of(hall, seats[index]), values, index)


@kernel
def reseat(first: int, stop: int, first_moved: int, moved: Array, seats: Array) -> None:
    """The seats from `first_moved` on are replaced by those in `moved`."""
    for index in parallel(first, stop):
        if seats[index] >= first_moved:
            seats[index] = moved[seats[index] - first_moved]


@helper
def _rotate_pairs(first: int, stop: int, gate: int, angles: Angles, pairs: Array, values: Array) -> None:
    cos = angles.cos[gate]
    sin = angles.sin[gate]
    back = angles.back[gate]
    for pair in parallel(first, stop):
        rotate_rows(values, pairs[2 * pair], pairs[2 * pair + 1], cos, sin, back)


@inner_loop
def _find_factors(first: int, stop: int, unit: float, rates: Array, factors: Array) -> None:
    """Those of the rider with half the absorption."""
    half_unit = np.float32(unit / 2)
    for node in parallel(first, stop):
        factors[node] = _decay(half_unit * np.float32(rates[node]))


@helper
def _decay(rate: np.float32) -> np.float32:
    """exp(-rate) to 4e-4, by arithmetic that every device rounds alike. It is exactly 1 at 0."""
    series = np.float32(1 / 384) + rate * np.float32(1 / 6144)
    series = np.float32(1 / 32) + rate * series
    series = np.float32(1 / 4) + rate * series
    root = np.float32(1) / (np.float32(1) + rate * series)
    return (root * root) * (root * root)


@inner_loop
def _average_twins(first: int, stop: int, twinned: Array, twins: Array, factors: Array, values: Array) -> None:
    """Gives the first twin the mean of them all, each shrunk by its own factor."""
    for index in parallel(first, stop):
        node = twinned[index] + 0
        own = 0.0
        light = 0.0
        heavy = 0.0
        for twin in range(node, node + twins[node]):
            factor = np.float64(factors[twin])
            light += values[twin, LIGHT] * factor
            own += values[twin, OWN] * (factor * factor)
            heavy += values[twin, HEAVY] * (factor * factor) * (factor * factor)
        share = 1 / twins[node]
        values[node, OWN] = own * share
        values[node, LIGHT] = light * share
        values[node, HEAVY] = heavy * share
        factors[node] = 1


@inner_loop
def _absorb(first: int, stop: int, seats: Array, twins: Array, factors: Array, values: Array, hall: Hall) -> None:
    """Shrinks each string, and takes it back to its seat."""
    for node in parallel(first, stop):
        prefetch(hall.amplitudes, _row_of(hall, seats[min(node + 2 * AHEAD, stop - 1)]))
        light = factors[node]
        own = light * light
        is_first = twins[node] > 0  # a later twin stays where it is, which needs no branch
        row = _row_of(hall, seats[node]) if is_first else node
        scale_row(hall.amplitudes if is_first else values, row, values, node, own, light, own * own)
