"""Multi-product formulas: step counts at one total time, combined so that their Trotter errors cancel.

The error of k steps is a series in 1/k². So n runs can be added with weights that cancel its first n - 1 terms, as in
Richardson extrapolation.
"""

from collections.abc import Sequence

import numpy as np

from mpisim.analysis.choice import chosen
from mpisim.analysis.runs import grouped
from mpisim.common.errors import InputError
from mpisim.common.text import Row
from mpisim.model.gates import Rotation, sites_of
from mpisim.refine.extrapolation import limit_weights
from mpisim.run.labels import group_labels
from mpisim.run.result import Run

_USUAL_TERM = 0.03  # of the series below, on small lattices with h/J from 0.3 to 3


def mpf_coefficients(steps: Sequence[int]) -> list[float]:
    """x_j = Π k_j²/(k_j² - k_m²) over m ≠ j. The error of C(t) is even in dt, also for the first-order step."""
    if len(set(steps)) < len(steps) or min(steps, default=0) < 1:
        raise InputError(f"step counts must be positive and distinct, not {list(steps)}")
    return limit_weights(steps)


def multi_product(
    runs: Sequence[Run], times: Sequence[float] | str | None = None, *, refinements: bool = False
) -> list[Row]:
    """One row for each time that runs share which differ only in dt.

    `times` are by default those at which a run ends, and "all" takes every shared time. `c_error` is Σ|x_j|·c_error_j.
    `residual` estimates the Trotter error that is left, and `warning` says if a step is too coarse for the series in
    dt. Noisy runs are left out: their noise grows with the steps, and has no limit to extrapolate to. So are a
    target's refinements, without `refinements`.
    """
    groups = step_sets(chosen(filter(_has_a_series_in_dt, runs), refinements))
    rows = []
    for group, label in zip(groups, group_labels(groups, hidden=("dt",))):
        by_time: dict[float, dict[int, Run]] = {}
        for run in group:
            for layer, time in enumerate(run["time"][1:], start=1):
                by_time.setdefault(_rounded(time), {})[layer] = run
        ends = [run.config.dt * run.config.steps for run in group]
        wanted = by_time if isinstance(times, str) else set(map(_rounded, ends if times is None else times))
        for time in sorted(time for time in wanted if len(by_time.get(time, ())) > 1):
            rows.append({"settings": label, "t": time} | _combined(dict(sorted(by_time[time].items()))))
    return rows


def step_sets(runs: Sequence[Run]) -> list[list[Run]]:
    """The sets of runs that differ only in their time step."""
    return grouped(runs, ("dt", "steps", "max_terms"))


def _has_a_series_in_dt(run: Run) -> bool:
    """Whether the error is even in dt. At order 1 that takes a real Hamiltonian that does not change."""
    config = run.config
    is_even = config.order == 2 or not (config.hamiltonian or config.problem.is_scheduled)
    is_trotter_step = config.dt and not (config.gates or config.continuous) and not config.problem.circuit.is_noisy
    return bool(is_trotter_step and is_even and np.isfinite(run["c"]).any())


def _rounded(time: float) -> float:
    return float(f"{time:.9g}")


def _combined(circuits: dict[int, Run]) -> Row:
    """Extrapolates runs that are given by their steps, the coarsest first. Coarse ones go while over three are left."""
    while len(circuits) > 3 and _coarseness(circuits[min(circuits)], min(circuits)) > 1:
        del circuits[min(circuits)]
    steps = list(circuits)
    values, errors = (np.array([run[name][k] for k, run in circuits.items()]) for name in ("c", "c_error"))
    coarseness = np.array([_coarseness(run, k) for k, run in circuits.items()])
    weights = np.array(mpf_coefficients(steps))
    c = float(weights @ values)

    # C = Σ a_n·x^2n in the coarseness x, and the formula leaves the next a_n times the product of all x². Any one
    # a_n can be small by chance, so the next is taken to be as large as the largest that is known.
    known = np.polyfit(coarseness**2, values, len(steps) - 1)[:-1] if coarseness.all() else np.zeros(1)
    next_term = max(_USUAL_TERM, np.abs(known).max()) * np.prod(coarseness**2)
    last_change = abs(c - float(values[1:] @ mpf_coefficients(steps[1:])))
    warning = ""
    if coarseness[0] > 1:
        needed = int(np.ceil(steps[0] * coarseness[0]))
        warning = f"dt is too coarse for a series in it, so do not trust this; use at least {needed} steps"
    residual = min(2.0, float(last_change + next_term))
    row: Row = {"c": c, "c_error": float(np.abs(weights) @ errors), "residual": residual}
    row |= {"steps": steps, "coefficients": weights.tolist(), "values": values.tolist()}
    return row | {"trotter_errors": (values - c).tolist(), "warning": warning}


def _coarseness(run: Run, steps: int) -> float:
    """The most that one layer turns a site, over π. The series in dt stops converging near 1."""
    problem = run.config.problem
    layers = map(problem.circuit_at, range(1, steps + 1)) if problem.is_scheduled else [problem.circuit]
    largest = 0.0
    for layer in layers:
        turned = np.zeros(problem.graph.size)
        for gate in (gate for gate in layer.gates if isinstance(gate, Rotation)):
            turned[list(sites_of(gate))] += abs(gate.angle)
        largest = max(largest, turned.max())
    return float(largest / np.pi)
