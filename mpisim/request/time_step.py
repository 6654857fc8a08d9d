"""Warns where a run's Trotter layers may not follow its Hamiltonian. Only a continuous target's bar measures that."""

from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter

from mpisim.common.text import shortened
from mpisim.refine.step_size import (
    CELLS_OF_A_RUN,
    LARGE_STEP,
    MISSED_ANGLE,
    SCHEDULES,
    missed_area,
    mixing_rate,
    scaled_weight,
    strongest_terms,
)
from mpisim.settings.config import Config

_USUAL_STEP = 0.2  # that of the default model on a square lattice
_CELLS_OF_A_SWEEP = 200_000

# Not the seed: one draw of the disorder stands for all.
_hamiltonian = attrgetter(
    *("lattice_label", "edges", "hamiltonian", "coupling", "field", "longitudinal_field", "site_fields", "disorder"),
    *SCHEDULES,
)


def time_step_doubts(configs: Iterable[Config]) -> list[str]:
    """At most one doubt of each kind, for the run in which it is worst."""
    stepped = (config for config in configs if config.dt and config.steps and not (config.gates or config.continuous))
    distinct = list({(_hamiltonian(config), config.dt, config.steps): config for config in stepped}.values())
    if not distinct:
        return []
    doubts = [_large_step(distinct), *(_missed_feature(distinct, name) for name in SCHEDULES)]
    return [doubt for doubt in doubts if doubt]


def _large_step(configs: list[Config]) -> str:
    by_step = sorted(configs, key=lambda config: abs(config.dt))
    coarsest = {_hamiltonian(config): config for config in by_step}.values()
    rates = [(mixing_rate(strongest_terms(config)), config) for config in coarsest]
    rate, config = max(rates, key=lambda pair: pair[0] * abs(pair[1].dt))
    if rate * abs(config.dt) <= LARGE_STEP:
        return ""
    return (
        f"dt = {config.dt:.3g} is large for the model on {config.lattice_label}. Values and error bars are those of"
        f" the Trotter circuit, which may lie far from exp(−iHt). Unless you mean that circuit, take more --steps"
        f" of dt ≤ {_USUAL_STEP / rate:.2g}"
    )


def _missed_feature(configs: list[Config], name: str) -> str:
    weights: dict[tuple[str, float, int], float] = defaultdict(float)  # the largest that each schedule scales
    for config in (config for config in configs if getattr(config, name)):
        case = (getattr(config, name), config.dt, config.steps)
        weights[case] = max(weights[case], scaled_weight(config, name))
    found = []
    for (schedule, dt, steps), weight in weights.items():
        area, time = missed_area(schedule, dt, steps, min(CELLS_OF_A_RUN, _CELLS_OF_A_SWEEP // len(weights)))
        found.append((2 * weight * area, time, schedule, dt))
    if not found or max(found)[0] <= MISSED_ANGLE:
        return ""
    angle, time, schedule, dt = max(found)
    return (
        f"--{name.replace('_', '-')} {shortened(schedule)} changes faster than dt = {dt:.3g} can follow, most near"
        f" t = {time:.3g}. Each layer takes it at its middle alone, which misses a rotation of {angle:.2g} rad."
        " Take more --steps of a smaller dt"
    )
