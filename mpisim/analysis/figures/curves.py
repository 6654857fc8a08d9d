"""Figures of quantities against time, χ or the step count."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mpisim.analysis.convergence import chi_convergence
from mpisim.analysis.disorder import disorder_average
from mpisim.analysis.figures.style import COLOURS, checked, legend_below, line, literal, panels, run_styles, time_label
from mpisim.analysis.mpf import multi_product
from mpisim.analysis.runs import exact_twin, same_physics
from mpisim.analysis.spreading import has_weights
from mpisim.analysis.spreading import spreading as spreading_measures
from mpisim.common.quantities import Trap
from mpisim.engines.networks.diagnosis import THRESHOLDS
from mpisim.run.description import is_network
from mpisim.run.labels import run_labels
from mpisim.run.methods import is_exact
from mpisim.run.result import Run

_TITLES = {"c": "C(t)", "expectation": "⟨O(t)⟩"}


def correlation(runs: Sequence[Run], linear: bool = False) -> Figure:
    runs = checked([run for run in runs if np.isfinite(run["c"]).any()], "no selected run has C(t)")
    figure, axes = _over_errors(runs, "c")
    draw_correlation(axes, runs, linear)
    axes.label_outer()
    legend_below(figure)
    return figure


def draw_correlation(axes: Axes, runs: Sequence[Run], linear: bool = False) -> None:
    """Draws C(t). The scale is logarithmic if every c is positive and some fall far."""
    _draw_with_bands(axes, runs, "c")
    if len(runs) <= 2:
        for run in (run for run in runs if run.config.measure == "best" and np.isfinite(run["c_bethe"]).any()):
            axes.plot(run["time"], run["c_bethe"], "--", color="grey", linewidth=0.8, label="Bethe estimate")
    for run in runs:
        if (trapped := np.isin(run["trap"], (Trap.SUSPECTED, Trap.NOT_CONVERGED))).any():
            axes.plot(run["time"][trapped], run["c_bethe_raw"][trapped], "x", color="grey", label="suspect BP attempt")
    values = np.concatenate([run["c"] for run in runs])
    if not linear and 0 < values.min() < 0.2:
        raw = np.concatenate([run["c_bethe_raw"][run["trap"] == Trap.SUSPECTED] for run in runs])
        axes.set_yscale("log")
        axes.set_ylim(max(1e-5, min([values.min() / 2, *(0.7 * raw[raw > 1e-3])])), 1.2)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if axes.get_ylim()[0] > 1e-3 else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=time_label(runs), ylabel="C(t)")


def expectation(runs: Sequence[Run]) -> Figure:
    runs = checked([run for run in runs if run.config.state], "no selected run has a --state")
    figure, axes = _over_errors(runs, "expectation")
    _draw_with_bands(axes, runs, "expectation")
    axes.set(xlabel=time_label(runs), ylabel="⟨O(t)⟩")
    axes.label_outer()
    legend_below(figure)
    return figure


def _over_errors(runs: Sequence[Run], name: str) -> tuple[Figure, Axes]:
    """A figure and its main panel. Beneath are the error bars, and the true errors where there is an exact run."""
    figure = Figure(figsize=(6.2, 5.0), layout="constrained")
    main, below = figure.subplots(2, sharex=True, height_ratios=(5, 3))
    for run, style in zip(runs, run_styles(runs)):
        below.plot(run["time"], run[f"{name}_error"], color=style["color"], linestyle=":", linewidth=1.1)
        if not is_exact(run.config) and (exact := exact_twin(run, runs, name)):
            layers = min(run.layers, exact.layers)
            errors = np.abs(run[name][:layers] - exact[name][:layers])
            below.plot(run["time"][:layers], errors, color=style["color"], linewidth=1.1)
            below.plot([], [], color="grey", linewidth=1.1, label="distance from the exact run")
    below.plot([], [], ":", color="grey", linewidth=1.1, label="error bar")
    largest = max(np.fmax.reduce(run[f"{name}_error"], initial=1e-5) for run in runs)
    below.set(ylim=(largest / 3e3, 3 * largest), yscale="log", xlabel=time_label(runs), ylabel="error")
    return figure, main


def average(runs: Sequence[Run]) -> Figure:
    averages = {name: disorder_average(runs, name, refinements=True) for name in _TITLES}
    found = {name: [row for row in rows if np.isfinite(row["mean"]).any()] for name, rows in averages.items()}
    shown = checked([name for name, rows in found.items() if rows], "no selected run has --disorder")
    figure, all_axes = panels(len(shown), size=(5.0, 3.4))
    for axes, name in zip(all_axes, shown):
        for index, row in enumerate(checked(found[name], "")):
            band = np.nan_to_num(row["standard_error"]) + np.nan_to_num(row["run_error"])
            label = literal(f"{row['settings']}, {row['seeds']} seeds")
            axes.plot(row["time"], row["mean"], label=label, **line(index))
            shade = {"color": line(index)["color"], "alpha": 0.2, "linewidth": 0}
            axes.fill_between(row["time"], row["mean"] - band, row["mean"] + band, **shade)
        axes.set(xlabel=time_label(runs), ylabel=f"mean {_TITLES[name]}")
    legend_below(figure)
    return figure


def convergence(runs: Sequence[Run], time: float | None = None, tolerance: float = 1e-3) -> Figure:
    rows = checked(chi_convergence(runs, time, tolerance), "convergence needs runs that differ in χ or threshold", 12)
    figure, all_axes = panels(len(rows))
    for axes, row in zip(all_axes, rows):
        sizes = np.array(row["sizes"], float)
        places = sizes if row["varied"] == "threshold" else 1 / sizes
        axes.errorbar(places, row["values"], row["errors"], fmt="o-", capsize=3, color=COLOURS[0], label="runs")
        if np.isfinite(row["extrapolated"]):
            axes.plot([0, places[-1]], [row["extrapolated"], row["values"][-1]], ":", color=COLOURS[1])
            axes.errorbar(
                0, row["extrapolated"], row["uncertainty"], fmt="s", capsize=3, color=COLOURS[1], label="extrapolated"
            )
        if np.isfinite(row["exact"]):
            axes.axhline(row["exact"], color="black", linewidth=0.9, label="exact")
        ticks = {0.0: "0" if row["varied"] == "threshold" else "∞"}
        for place, size in sorted(zip(places, sizes)):
            if place - max(ticks) > 0.1 * places.max():
                ticks[place] = f"{size:g}"
        axes.set_xticks(list(ticks), list(ticks.values()))
        scale = {"chi": "χ, on a scale of 1/χ", "doubling_chi": "χ of the time doubling, on a scale of 1/χ"}
        axes.set(xlabel=scale.get(row["varied"], "threshold"), ylabel=row["quantity"])
        axes.set_title(literal(f"{row['settings']}, t={row['t']:.4g}"))
    legend_below(figure)
    return figure


def mpf(runs: Sequence[Run]) -> Figure:
    figure, (axes,) = panels(1, size=(5.6, 3.4))
    lack = "this needs finished, noise-free runs with several step counts at one total time"
    rows = checked(multi_product(runs, refinements=True), lack)
    for index, row in enumerate(rows):
        label = literal(f"{row['settings']}: C({row['t']:g}) = {row['c']:.6f} ± {row['c_error']:.1g}")
        errors = np.maximum(np.abs(row["trotter_errors"]), 1e-16)
        axes.loglog(row["steps"], errors, marker="o", label=label, **line(index))
    steps = sorted({count for row in rows for count in row["steps"]})
    axes.set_xticks(steps, list(map(str, steps)))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Trotter steps k", ylabel="Trotter error of C")
    legend_below(figure)
    return figure


def spreading(runs: Sequence[Run], quantity: str = "weight") -> Figure:
    runs = checked([run for run in runs if has_weights(run, quantity)], f"no selected run has {quantity}")
    measures = [spreading_measures(run, quantity) for run in runs]
    titles = {"r_l1": "$R_{L1}$ (bonds)", "r_l2": "$R_{L2}$ (bonds)", "s_frac": r"$S_\mathrm{frac}$"}
    if any(np.isfinite(found["c4_deviation"]).any() for found in measures):
        titles["c4_deviation"] = "deviation from $C_4$ symmetry"
    figure, all_axes = panels(len(titles), size=(4.0, 2.6))
    for axes, (name, title) in zip(all_axes, titles.items()):
        for found, label, style in zip(measures, run_labels(runs), run_styles(runs)):
            axes.plot(found["time"], found[name], label=literal(label), **style)
        axes.set(xlabel=time_label(runs), ylabel=title)
    legend_below(figure)
    return figure


def diagnostics(runs: Sequence[Run]) -> Figure:
    runs = checked([run for run in runs if is_network(run.config)], "only tensor networks have these diagnostics")
    titles = {
        "gate_err": "gate_err",
        "bethe_norm": "Bethe norm",
        "bp_sweeps": "BP sweeps",
        "saturation": r"$S_e/\log\chi$",
    }
    figure, all_axes = panels(len(titles), size=(4.0, 2.6))
    for axes, (name, title) in zip(all_axes, titles.items()):
        for run, label, style in zip(runs, run_labels(runs), run_styles(runs)):
            values = np.maximum(run[name], 1e-12) if name == "gate_err" else run[name]
            axes.plot(run["time"], values, label=literal(label), **style)
        axes.axhline(THRESHOLDS[name][0], color="grey", linestyle="--", linewidth=0.8, label="threshold")
        axes.set(xlabel=time_label(runs), ylabel=title, yscale="log" if name == "gate_err" else "linear")
    legend_below(figure)
    return figure


def _draw_with_bands(axes: Axes, runs: Sequence[Run], quantity: str) -> None:
    """Draws the curves. Only each model's run with the smallest bars has a band, since several would merge."""
    bars = {run: np.nan_to_num(run[f"{quantity}_error"], nan=np.inf).mean() for run in runs if not is_exact(run.config)}
    banded = {min(model, key=bars.__getitem__) for model in same_physics(bars)}
    for run, label, style in zip(runs, run_labels(runs), run_styles(runs)):
        values, errors = run[quantity], run[f"{quantity}_error"]
        axes.plot(run["time"], values, label=literal(label), **style)
        if run in banded:
            largest, offset = run.config.problem.largest(quantity), run.config.problem.offset * (quantity != "c")
            band = np.clip([values - errors, values + errors], offset - largest, offset + largest)
            axes.fill_between(run["time"], band[0], band[1], color=style["color"], alpha=0.16, linewidth=0)
