"""Whether Trotter layers follow the Hamiltonian that they stand for. No error bar measures that.

Two things spoil it. Terms that do not commute may turn each other far within one dt. And a layer takes a schedule at
its middle alone, so it misses whatever the schedule does between two middles.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from math import sqrt
from operator import attrgetter

import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.text import shortened
from mpisim.model.paulis import PauliSum, X, Y, Z
from mpisim.settings.config import Config
from mpisim.settings.schedules import factor_at

_LARGE_STEP = 0.45  # of dt times the mixing rate
_USUAL_STEP = 0.2  # that of the default model on a square lattice
_MISSED_ANGLE = 0.05  # in radians
_CELLS_OF_A_RUN, _CELLS_OF_A_SWEEP, _FEWEST_CELLS_OF_A_LAYER = 20_000, 200_000, 3
_SCHEDULES = {"field_schedule": 1, "coupling_schedule": 2}  # each with the count of sites of the terms that it scales

# Not the seed: one draw of the disorder stands for all.
_hamiltonian = attrgetter(
    *("lattice_label", "edges", "hamiltonian", "coupling", "field", "longitudinal_field", "site_fields", "disorder"),
    *_SCHEDULES,
)


def time_step_doubts(configs: Iterable[Config]) -> list[str]:
    """At most one doubt of each kind, for the run in which it is worst."""
    stepped = (config for config in configs if config.dt and config.steps and not config.gates)
    distinct = list({(_hamiltonian(config), config.dt, config.steps): config for config in stepped}.values())
    if not distinct:
        return []
    doubts = [_large_step(distinct), *(_missed_feature(distinct, name) for name in _SCHEDULES)]
    return [doubt for doubt in doubts if doubt]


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


def _large_step(configs: list[Config]) -> str:
    by_step = sorted(configs, key=lambda config: abs(config.dt))
    coarsest = {_hamiltonian(config): config for config in by_step}.values()
    rates = [(mixing_rate(_strongest_terms(config)), config) for config in coarsest]
    rate, config = max(rates, key=lambda pair: pair[0] * abs(pair[1].dt))
    if rate * abs(config.dt) <= _LARGE_STEP:
        return ""
    return (
        f"dt = {config.dt:.3g} is large for the model on {config.lattice_label}. Values and error bars are those of"
        f" the Trotter circuit, which may lie far from exp(−iHt). Unless you mean that circuit, take more --steps"
        f" of dt ≤ {_USUAL_STEP / rate:.2g}"
    )


def _strongest_terms(config: Config) -> PauliSum:
    """The Hamiltonian with each schedule at the largest value that a layer takes."""
    terms = config.problem.energy.terms
    for name, sites in _SCHEDULES.items():
        if schedule := getattr(config, name):
            peak = float(np.abs(_at_middles(schedule, config.dt, config.steps)).max())
            terms = {string: weight * peak if len(string) == sites else weight for string, weight in terms.items()}
    return terms


def _missed_feature(configs: list[Config], name: str) -> str:
    weights: dict[tuple[str, float, int], float] = defaultdict(float)  # the largest that each schedule scales
    for config in (config for config in configs if getattr(config, name)):
        scaled = (weight for string, weight in config.problem.energy.terms.items() if len(string) == _SCHEDULES[name])
        case = (getattr(config, name), config.dt, config.steps)
        weights[case] = max(weights[case], max(map(abs, scaled), default=0.0))
    found = []
    for (schedule, dt, steps), weight in weights.items():
        area, time = _missed_area(schedule, dt, steps, min(_CELLS_OF_A_RUN, _CELLS_OF_A_SWEEP // len(weights)))
        found.append((2 * weight * area, time, schedule, dt))
    if not found or max(found)[0] <= _MISSED_ANGLE:
        return ""
    angle, time, schedule, dt = max(found)
    return (
        f"--{name.replace('_', '-')} {shortened(schedule)} changes faster than dt = {dt:.3g} can follow, most near"
        f" t = {time:.3g}. Each layer takes it at its middle alone, which misses a rotation of {angle:.2g} rad."
        " Take more --steps of a smaller dt"
    )


def _missed_area(schedule: str, dt: float, steps: int, cells: int) -> tuple[float, float]:
    """How far the schedule's integral ever lies from that of the layers, and the time at which they part fastest."""
    edges = _cell_edges(schedule, dt, steps, cells)
    centres = (edges[1:] + edges[:-1]) / 2
    taken = _at_middles(schedule, dt, steps)[np.minimum(centres.astype(int), steps - 1)]
    actual = taken.copy()
    for cell, centre in enumerate(centres.tolist()):
        with suppress(InputError):  # it needs a value only where a layer takes one
            actual[cell] = factor_at(schedule, centre * dt)
    missed = np.cumsum((actual - taken) * np.diff(edges) * dt)
    return float(np.abs(missed).max()), float(centres[np.abs(actual - taken).argmax()] * dt)


def _cell_edges(schedule: str, dt: float, steps: int, cells: int) -> np.ndarray:
    """In units of dt. They crowd round each number in the formula, since a narrow pulse names its own time."""
    even = np.linspace(0, steps, steps * max(_FEWEST_CELLS_OF_A_LAYER, cells // steps) + 1)
    numbers = {abs(float(word) / dt) for word in re.findall(r"\d+\.?\d*(?:e[+-]?\d+)?", schedule)}
    offsets = np.geomspace(1e-9, 1, max(30, cells // 100))
    crowded = [number + side * offsets for number in numbers | {0.0} if number <= steps for side in (-1, 1)]
    return np.unique(np.clip(np.concatenate([even, *crowded]), 0, steps))


def _at_middles(schedule: str, dt: float, steps: int) -> np.ndarray:
    return np.array([factor_at(schedule, (layer + 0.5) * dt) for layer in range(steps)])
