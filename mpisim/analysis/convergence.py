"""How C(t) and ⟨O(t)⟩ converge as a method is refined."""

from collections.abc import Sequence

import numpy as np

from mpisim.analysis.choice import chosen
from mpisim.analysis.runs import exact_twin, grouped, layer_at
from mpisim.common.text import Row
from mpisim.engines.networks.error_bars import rests_on_doubling
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.run.description import is_network
from mpisim.run.labels import group_labels
from mpisim.run.methods import method_of
from mpisim.run.result import Run

REFINED = ("chi", "doubling_chi", "boundary_dim", "threshold", "max_terms")


def refinement_series(runs: Sequence[Run]) -> list[list[Run]]:
    """Sets of at least two runs that differ only in how far they are refined, the finest last."""
    truncated = [run for run in runs if is_network(run.config) or run.config.threshold]
    groups = grouped(truncated, (*REFINED, "steps"))
    series = [sorted(group, key=lambda run: [_size(run, name) for name in REFINED]) for group in groups]
    return [group for group in series if len(group) > 1]


def chi_series(runs: Sequence[Run]) -> list[list[Run]]:
    """The refinement series that differ in χ, with one run for each χ."""
    series = [list({run.config.chi: run for run in group}.values()) for group in refinement_series(runs)]
    return [group for group in series if len(group) > 1]


def chi_convergence(runs: Sequence[Run], time: float | None = None, tolerance: float = 1e-3) -> list[Row]:
    """A row for each quantity of each series, at `time` or the last that all its runs have.

    `varied` is the setting that produced the value: `chi`, `threshold`, or `doubling_chi` where `c` rests on time
    doubling. `sizes` are its values, beside `values` and their `errors`, and `exact` is an exact run's among `runs`.
    Beyond `chi_star`, no finer run differs by more than `tolerance`; it is None unless the finest run's error bar is as
    small too.

    `extrapolated` is a straight line in 1/χ, or in the threshold, through the three finest runs, if those are
    monotonic. `uncertainty` is its distance from the finest value, plus that run's error bar. For `c_bethe` this is the
    paper's limit. For `c` and `expectation` it is more often worse than the finest run than better, so quote that run.
    """
    return [row for _, rows in convergence_by_series(runs, time, tolerance) for row in rows]


def has_bethe_limit(row: Row) -> bool:
    """Whether a row of `chi_convergence` has the one extrapolation that tables and figures show."""
    return row["quantity"] == "c_bethe" and bool(np.isfinite(row["extrapolated"]))


def runs_apart(row: Row) -> tuple[str, list[float]]:
    """The setting that tells a row's runs apart, and its values. That is χ if they share their `doubling_chi`."""
    if row["varied"] == "doubling_chi" and len(set(row["sizes"])) == 1:
        return "chi", row["chi"]
    return row["varied"], row["sizes"]


def convergence_by_series(
    runs: Sequence[Run], time: float | None, tolerance: float
) -> list[tuple[list[Run], list[Row]]]:
    """Each series of runs, with its rows of `chi_convergence`."""
    found = []
    runs = chosen(runs, refinements=True)
    all_series = refinement_series(runs)
    for series, label in zip(all_series, group_labels(all_series, hidden=REFINED)):
        shortest = min(series, key=lambda run: run.layers)
        layer = shortest.layers - 1 if time is None else layer_at(shortest, time)
        finest = series[-1]
        names = [name for name in finest.config.estimated if name != "c" or finest.config.measure == "best"]
        rows = []
        for name in [*names, "c_bethe"] if np.isfinite(finest["c_bethe"][layer]) else names:
            row: Row = {"settings": label, "quantity": name, "t": float(shortest["time"][layer])}
            rows.append(row | _converged(series, name, layer, tolerance) | _exact(runs, finest, name, layer))
        found.append((series, rows))
    return found


def _converged(series: list[Run], name: str, layer: int, tolerance: float) -> Row:
    varied = "chi" if is_network(series[-1].config) else "threshold"
    if name == "c" and any(_rests_on_doubling(run, layer) for run in series[-2:]):
        varied = "doubling_chi"
    distinct = list({_size(run, varied): run for run in sorted(series, key=lambda run: _size(run, varied))}.values())
    shown = distinct if len(distinct) > 1 else series
    values = np.array([run[name][layer] for run in shown])
    errors = np.array([np.nan if name == "c_bethe" else run[f"{name}_error"][layer] for run in shown])
    sizes = [getattr(run.config, varied) for run in shown]
    row: Row = {"varied": varied, "sizes": sizes, "chi": [run.config.chi for run in shown], "values": values.tolist()}
    row |= {"errors": errors.tolist(), "extrapolated": np.nan, "uncertainty": np.nan, "chi_star": None}
    if len(distinct) == 1:
        return row | {"note": f"no claim: every run has the same {varied}, which made this value; sweep that"}

    bar = 0.0 if name == "c_bethe" else errors[-1]
    settled = [size for i, size in enumerate(sizes[:-1]) if np.abs(values[i:] - values[i]).max() < tolerance]
    notes = []
    if settled and bar < tolerance:
        row["chi_star"] = settled[0]
    elif settled:
        notes.append("no claim: the values agree, but their error bar is above the tolerance")
    changes = np.diff(values[-3:])
    if len(values) >= 3 and changes[0] * changes[1] > 0:
        limit = float(np.polyfit([1 / _size(run, varied) for run in shown[-3:]], values[-3:], 1)[1])
        row |= {"extrapolated": limit, "uncertainty": abs(limit - values[-1]) + bar}
    elif name == "c_bethe":
        notes.append("not extrapolated: that takes three monotonic values")
    if name == "c_bethe":
        notes.append("c_bethe keeps BP's loop bias, however large χ is")
    return row | {"note": "; ".join(notes)}


def _exact(runs: Sequence[Run], like: Run, name: str, layer: int) -> Row:
    name = "c" if name == "c_bethe" else name
    exact = exact_twin(like, runs, name)
    if exact is None or exact.layers <= layer:
        return {"exact": np.nan, "exact_error": np.nan}
    return {"exact": float(exact[name][layer]), "exact_error": float(exact[f"{name}_error"][layer])}


def _size(run: Run, setting: str) -> float:
    """A setting's value, turned so that a larger one means a finer run."""
    value = getattr(run.config, setting)
    return float(1 / value if setting == "threshold" and value else value)


def _rests_on_doubling(run: Run, layer: int) -> bool:
    method = method_of(run.config)
    return isinstance(method, NetworkSettings) and rests_on_doubling(method, run.table, layer)
