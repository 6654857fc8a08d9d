"""Rotates a wired shard, gate by gate, and shrinks each string for its missing partners."""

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


@kernel
def rotate(
    angles: Angles,
    nodes: Nodes,
    twinned: Array,
    pairs: Array,
    starts: np.ndarray,
    values: Array,
    factors: Array,
    amplitudes: Array,
) -> None:
    """The amplitudes are gathered in `values`, which has a row for each node, so that they stay in cache."""
    gather(0, len(factors), amplitudes, nodes.seats, values)
    for gate in range(starts.shape[1] - 1):
        _rotate_pairs(starts[0, gate], starts[0, gate + 1], gate, angles, pairs, values)
    _find_factors(0, len(factors), angles.unit, nodes.rates, factors)
    _average_twins(0, len(twinned), twinned, nodes.twins, factors, values)
    _absorb(0, len(factors), nodes.seats, nodes.twins, factors, values, amplitudes)


@kernel
def gather(first: int, stop: int, amplitudes: Array, rows: Array, values: Array) -> None:
    for index in parallel(first, stop):
        prefetch(amplitudes, rows[min(index + 4 * AHEAD, stop - 1)])
        copy_row(values, index, amplitudes, rows[index])


@kernel
def scatter(first: int, stop: int, values: Array, rows: Array, amplitudes: Array) -> None:
    for index in parallel(first, stop):
        copy_row(amplitudes, rows[index], values, index)


@kernel
def relay(first: int, stop: int, source: Array, source_rows: Array, target_rows: Array, target: Array) -> None:
    for index in parallel(first, stop):
        copy_row(target, target_rows[index], source, source_rows[index])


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
def _absorb(
    first: int, stop: int, seats: Array, twins: Array, factors: Array, values: Array, amplitudes: Array
) -> None:
    """Shrinks each string, and takes it back to its seat."""
    for node in parallel(first, stop):
        prefetch(amplitudes, seats[min(node + 2 * AHEAD, stop - 1)])
        light = factors[node]
        own = light * light
        is_first = twins[node] > 0  # a later twin stays where it is, which needs no branch
        scale_row(
            amplitudes if is_first else values, seats[node] if is_first else node, values, node, own, light, own * own
        )
