"""Multi-product formulas: step counts at one total time, combined so that their Trotter errors cancel."""

from collections.abc import Sequence
from math import prod

import numpy as np

from mpisim.analysis.runs import grouped, labels
from mpisim.common.errors import InputError
from mpisim.common.text import Row
from mpisim.run.result import Run


def mpf_coefficients(steps: Sequence[int]) -> list[float]:
    """x_j = Π k_j²/(k_j² - k_m²) over m ≠ j. The error of C(t) is even in dt, also for the first-order step."""
    if len(set(steps)) < len(steps) or min(steps, default=0) < 1:
        raise InputError(f"step counts must be positive and distinct, not {list(steps)}")
    return [float(prod(k**2 / (k**2 - m**2) for m in steps if m != k)) for k in steps]


def multi_product(runs: Sequence[Run]) -> list[Row]:
    """One row for each set of finished runs that differ only in how many steps they take to one time.

    `c_error` is Σ|x_j|·c_error_j. `residual`, the change on leaving out the coarsest circuit, bounds the Trotter error
    that is left. Noisy runs are left out: their noise grows with the steps, and has no limit to extrapolate to.
    """
    usable = [r for r in runs if r.layers > r.config.steps > 0 and r.config.dt and not r.config.layer.is_noisy]
    sets = []
    for group in grouped(usable, ("dt", "steps")):
        by_time: dict[str, dict[int, Run]] = {}
        for run in group:
            by_time.setdefault(f"{run['time'][-1]:.9g}", {})[run.config.steps] = run
        sets += [[found[k] for k in sorted(found)] for found in by_time.values() if len(found) > 1]
    rows = []
    for circuits, label in zip(sets, labels([circuits[0].config for circuits in sets], hidden=("dt",))):
        steps = [run.config.steps for run in circuits]
        values, errors = (np.array([run[name][-1] for run in circuits]) for name in ("c", "c_error"))
        weights = np.array(mpf_coefficients(steps))
        c = float(weights @ values)
        row: Row = {
            "settings": label,
            "t": float(circuits[0]["time"][-1]),
            "c": c,
            "c_error": float(np.abs(weights) @ errors),
        }
        row |= {"residual": abs(c - float(values[1:] @ mpf_coefficients(steps[1:]))), "steps": steps}
        rows.append(
            row | {"coefficients": weights.tolist(), "values": values.tolist(), "trotter_errors": (values - c).tolist()}
        )
    return rows
