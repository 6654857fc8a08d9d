"""Whether Trotter layers follow the Hamiltonian that they stand for.

Two things spoil it. Terms that do not commute may turn each other far within one dt. And a layer takes a schedule at
its middle alone, so it misses whatever the schedule does between two middles.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from mpisim.common.errors import InputError
from mpisim.model.paulis import PauliSum, X, Y, Z
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_STEPS
from mpisim.settings.schedules import factor_at

LARGE_STEP = 0.45  # of dt times the mixing rate
MISSED_ANGLE = 0.05  # in radians
SCHEDULES = {"field_schedule": 1, "coupling_schedule": 2}  # each with the count of sites of the terms that it scales
CELLS_OF_A_RUN = 10_000  # in which a schedule is integrated
_FEWEST_CELLS_OF_A_LAYER = 3
_GAUSS_NODE = 0.5 / sqrt(3)  # from a cell's centre, in units of its width


def mixing_rate(terms: PauliSum) -> float:
    """The largest root sum of squares of the weights that anticommute with one term. It is 0 if all terms commute."""
    on_site: dict[tuple[int, int], float] = defaultdict(float)
    for string, weight in terms.items():
        for factor in string:
            on_site[factor] += weight**2
    others = {X: (Y, Z), Y: (X, Z), Z: (X, Y)}
    largest = 0.0
    for string in (string for string, weight in terms.items() if weight):
        squares = sum(on_site[site, other] for site, pauli in string for other in others[pauli])
        if len(string) == 2:  # a term that differs on both sites commutes, and was counted twice
            (a, p), (b, q) = string
            squares -= 2 * sum(terms.get(((a, r), (b, s)), 0.0) ** 2 for r in others[p] for s in others[q])
        largest = max(largest, squares)
    return sqrt(largest)


def strongest_terms(config: Config) -> PauliSum:
    """The Hamiltonian with each schedule at the largest value that a layer takes."""
    terms = config.problem.energy.terms
    for name, sites in SCHEDULES.items():
        if schedule := getattr(config, name):
            peak = float(np.abs(_at_middles(schedule, config.dt, config.steps)).max())
            terms = {string: weight * peak if len(string) == sites else weight for string, weight in terms.items()}
    return terms


def scaled_weight(config: Config, name: str) -> float:
    """The largest weight of a term that this schedule scales."""
    terms = config.problem.energy.terms
    return max((abs(weight) for string, weight in terms.items() if len(string) == SCHEDULES[name]), default=0.0)


def fewest_layers_in_a_row(config: Config) -> int:
    """Into how many layers dt must be cut before they roughly follow the Hamiltonian."""
    if not config.dt or not config.steps:
        return 1
    count = 1
    while count * config.steps <= MAX_STEPS and _misses_a_schedule(cut_finer(config, count)):
        count *= 2
    if count * config.steps > MAX_STEPS:
        return count
    rate = mixing_rate(strongest_terms(cut_finer(config, count)))
    return count * max(1, ceil(rate * abs(config.dt) / count / LARGE_STEP))


def cut_finer(config: Config, count: int) -> Config:
    """The same stretch of time, with so many layers for each one."""
    return replace(config, dt=config.dt / count, steps=config.steps * count)


def _misses_a_schedule(config: Config) -> bool:
    return any(
        2 * scaled_weight(config, name) * missed_area(schedule, config.dt, config.steps)[0] > MISSED_ANGLE
        for name in SCHEDULES
        if (schedule := getattr(config, name))
    )


def missed_area(schedule: str, dt: float, steps: int, cells: int = CELLS_OF_A_RUN) -> tuple[float, float]:
    """How far the schedule's integral ever lies from that of the layers, and the time at which they part fastest."""
    centres, widths, gaps = _gaps(schedule, dt, steps, cells)
    return float(np.abs(np.cumsum(gaps * widths * dt)).max()), float(centres[np.abs(gaps).argmax()] * dt)


def missed_rotation(config: Config, counts: Sequence[int], weights: Sequence[float]) -> np.ndarray:
    """For each row, the most that the schedules have turned a site beyond what a weighted sum of runs has seen.

    The runs have `counts` layers in a row, the finest last. They can all miss a jump alike, and still agree.
    """
    missed = np.zeros(config.steps + 1)
    for name, size in SCHEDULES.items():
        if not (schedule := getattr(config, name)) or not config.steps:
            continue
        seen = [_mean_in_each_row(schedule, config, count) for count in counts]
        finest = cut_finer(config, counts[-1])
        centres, widths, gaps = _gaps(schedule, finest.dt, finest.steps, CELLS_OF_A_RUN)
        rows = np.minimum(centres // counts[-1], config.steps - 1).astype(int)
        actual = seen[-1] + np.bincount(rows, gaps * widths) / counts[-1]
        areas = np.abs(np.cumsum(actual - np.dot(weights, seen)) * config.dt)
        missed[1:] += 2 * _weight_on_a_site(config.problem.energy.terms, size) * areas
    return np.maximum.accumulate(missed)


def _weight_on_a_site(terms: PauliSum, size: int) -> float:
    """The most that the terms of so many sites add up to on one site."""
    sums: dict[int, float] = defaultdict(float)
    for string, weight in terms.items():
        for site, _ in string if len(string) == size else ():
            sums[site] += abs(weight)
    return max(sums.values(), default=0.0)


def _mean_in_each_row(schedule: str, config: Config, count: int) -> np.ndarray:
    return np.asarray(_at_middles(schedule, config.dt / count, config.steps * count).reshape(-1, count).mean(axis=1))


def _gaps(schedule: str, dt: float, steps: int, cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Small cells' centres and widths in units of dt, and the schedule's mean in each, less what its layer takes."""
    edges = _cell_edges(schedule, dt, steps, cells)
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    taken = _at_middles(schedule, dt, steps)[np.minimum(centres.astype(int), steps - 1)]
    actual = np.array([taken, taken])
    for values, side in zip(actual, (-_GAUSS_NODE, _GAUSS_NODE)):
        for cell, node in enumerate((centres + side * widths).tolist()):
            with suppress(InputError):  # it needs a value only where a layer takes one
                values[cell] = factor_at(schedule, node * dt)
    return centres, widths, actual.mean(axis=0) - taken


def _cell_edges(schedule: str, dt: float, steps: int, cells: int) -> np.ndarray:
    """In units of dt. They crowd round each number in the formula, since a narrow pulse names its own time."""
    even = np.linspace(0, steps, steps * max(_FEWEST_CELLS_OF_A_LAYER, cells // steps) + 1)
    numbers = {abs(float(word) / dt) for word in re.findall(r"\d+\.?\d*(?:e[+-]?\d+)?", schedule)}
    offsets = np.geomspace(1e-9, 1, max(30, cells // 100))
    crowded = [number + side * offsets for number in numbers | {0.0} if number <= steps for side in (-1, 1)]
    return np.unique(np.clip(np.concatenate([even, *crowded]), 0, steps))


def _at_middles(schedule: str, dt: float, steps: int) -> np.ndarray:
    return np.array([factor_at(schedule, (layer + 0.5) * dt) for layer in range(steps)])
