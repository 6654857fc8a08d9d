"""How C(t) converges in χ."""

from collections.abc import Sequence

import numpy as np

from mpisim.analysis.runs import grouped, labels, layer_at
from mpisim.common.text import Row
from mpisim.run.result import Run


def chi_series(runs: Sequence[Run]) -> list[list[Run]]:
    """Sets of at least two runs that differ only in χ, each in rising order."""
    groups = grouped((run for run in runs if run.config.chi), ("chi", "doubling_chi", "steps"))
    series = [
        sorted({run.config.chi: run for run in group}.values(), key=lambda run: run.config.chi) for group in groups
    ]
    return [group for group in series if len(group) > 1]


def chi_convergence(runs: Sequence[Run], time: float | None = None, tolerance: float = 1e-3) -> list[Row]:
    """For `c` and `c_bethe` in each series, at `time` or the last that all its runs have.

    `extrapolated` is a straight line in 1/χ through the three largest χ. `uncertainty` is its distance from the value
    at the largest, plus for `c` that run's error bar. Beyond `chi_star`, no larger χ differs by more than
    `tolerance`; it is None if there is no such χ.
    """
    rows = []
    all_series = chi_series(runs)
    for series, label in zip(all_series, labels([series[0].config for series in all_series], hidden=("chi",))):
        shortest = min(series, key=lambda run: run.layers)
        layer = shortest.layers - 1 if time is None else layer_at(shortest, time)
        chis = np.array([run.config.chi for run in series])
        for quantity in ("c", "c_bethe") if series[0].config.measure == "best" else ("c_bethe",):
            values = np.array([run[quantity][layer] for run in series])
            limit = float(np.polyfit(1 / chis[-3:], values[-3:], 1)[1]) if np.isfinite(values[-3:]).all() else np.nan
            settled = [int(chis[i]) for i in range(len(chis) - 1) if np.abs(values[i:] - values[i]).max() < tolerance]
            row: Row = {"settings": label, "quantity": quantity, "t": float(shortest["time"][layer])}
            row |= {"chi": chis.tolist(), "values": values.tolist(), "extrapolated": limit}
            bar = float(series[-1]["c_error"][layer]) if quantity == "c" else 0.0  # not all of it shrinks with χ
            rows.append(row | {"uncertainty": abs(limit - values[-1]) + bar, "chi_star": min(settled, default=None)})
    return rows
