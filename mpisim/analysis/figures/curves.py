"""Figures of quantities against time, χ or the step count."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mpisim.analysis.convergence import REFINED, convergence_by_series, has_bethe_limit, runs_apart
from mpisim.analysis.disorder import averaged_quantities, disorder_average, seed_sets
from mpisim.analysis.figures.captions import add_title, group_captions, quantity_label, seed_captions, wrapped
from mpisim.analysis.figures.key import key_of
from mpisim.analysis.figures.style import COLOURS, checked, having, legend_below, line, panels, time_label
from mpisim.analysis.mpf import multi_product, step_sets
from mpisim.analysis.runs import exact_twin, has_values, same_physics
from mpisim.analysis.spreading import has_weights
from mpisim.analysis.spreading import spreading as spreading_measures
from mpisim.common.quantities import Trap
from mpisim.engines.networks.diagnosis import THRESHOLDS
from mpisim.run.description import is_network
from mpisim.run.methods import is_exact
from mpisim.run.result import Run

_LEAST_RANGE = 1e-6  # of an axis, as a share of the observable's size
_NO_SERIES = "convergence needs runs that differ in χ or threshold"


def correlation(runs: Sequence[Run], linear: bool = False) -> Figure:
    runs = having(runs, lambda run: has_values(run, "c"), "no selected run has C(t)")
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
    axes.set(xlabel=time_label(runs), ylabel=quantity_label(runs, "c"))


def expectation(runs: Sequence[Run]) -> Figure:
    runs = having(runs, lambda run: run.config.state, "no selected run has a --state")
    figure, axes = _over_errors(runs, "expectation")
    _draw_with_bands(axes, runs, "expectation")
    axes.set(xlabel=time_label(runs), ylabel=quantity_label(runs, "expectation"))
    low, high = axes.get_ylim()
    least = _LEAST_RANGE * min(run.config.problem.largest("expectation") for run in runs)
    if high - low < least:  # a value that a symmetry fixes would show its rounding as if it were dynamics
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    axes.label_outer()
    legend_below(figure)
    return figure


def _over_errors(runs: Sequence[Run], name: str) -> tuple[Figure, Axes]:
    """A figure and its main panel. Beneath are the error bars, and the true errors where there is an exact run."""
    figure = Figure(figsize=(6.2, 5.0), layout="constrained")
    main, below = figure.subplots(2, sharex=True, height_ratios=(5, 3))
    key = key_of(runs, name)
    for run, style in zip(runs, key.styles):
        below.plot(run["time"], run[f"{name}_error"], color=style["color"], linestyle=":", linewidth=1.1)
        if not is_exact(run.config) and (exact := exact_twin(run, runs, name)):
            layers = min(run.layers, exact.layers)
            errors = np.abs(run[name][:layers] - exact[name][:layers])
            below.plot(run["time"][:layers], errors, color=style["color"], linewidth=1.1)
            below.plot([], [], color="grey", linewidth=1.1, label="distance from the exact run")
    below.plot([], [], ":", color="grey", linewidth=1.1, label="error bar")
    largest = max(np.fmax.reduce(run[f"{name}_error"], initial=1e-5) for run in runs)
    below.set_yscale("log", nonpositive="mask")  # an error of 0, as at t = 0, would draw a line down to the axis
    below.set(ylim=(largest / 3e3, 3 * largest), xlabel=time_label(runs), ylabel="error")
    add_title(figure, key.title)
    return figure, main


def average(runs: Sequence[Run], quantity: str | None = None) -> Figure:
    shown = averaged_quantities(runs, quantity)
    sets = checked([seeds for seeds in seed_sets(runs) if any(has_values(seeds[0], name) for name in shown)], "")
    disordered = [run for seeds in sets for run in seeds]
    title, legends = seed_captions(sets)
    figure, all_axes = panels(len(shown), size=(5.0, 3.4))
    for axes, name in zip(all_axes, shown):
        for index, (seeds, legend) in enumerate(zip(sets, legends)):
            if not has_values(seeds[0], name):
                continue
            (row,) = disorder_average(seeds, name, refinements=True)
            band = np.nan_to_num(row["standard_error"]) + np.nan_to_num(row["run_error"])
            axes.plot(row["time"], row["mean"], label=legend, **line(index))
            shade = {"color": line(index)["color"], "alpha": 0.2, "linewidth": 0}
            axes.fill_between(row["time"], row["mean"] - band, row["mean"] + band, **shade)
        axes.set(xlabel=time_label(disordered), ylabel=f"{quantity_label(disordered, name)}, disorder average")
    add_title(figure, title)
    legend_below(figure)
    return figure


def convergence(runs: Sequence[Run], time: float | None = None, tolerance: float = 1e-3) -> Figure:
    found = convergence_by_series(runs, time, tolerance)
    count = len(checked([row for _, rows in found for row in rows], _NO_SERIES, 12))
    title, legends = group_captions([series for series, _ in found], hidden=REFINED)
    shown = [(series, legend, row) for (series, rows), legend in zip(found, legends) for row in rows]
    figure, all_axes = panels(count)
    for axes, (series, legend, row) in zip(all_axes, shown):
        varied, sizes = runs_apart(row)
        places = np.array(sizes) if varied == "threshold" else 1 / np.array(sizes)
        axes.errorbar(places, row["values"], row["errors"], fmt="o-", capsize=3, color=COLOURS[0], label="runs")
        if has_bethe_limit(row):
            axes.plot([0, places[-1]], [row["extrapolated"], row["values"][-1]], ":", color=COLOURS[1])
            label = "limit of the Bethe estimate"
            axes.errorbar(0, row["extrapolated"], row["uncertainty"], fmt="s", capsize=3, color=COLOURS[1], label=label)
        if np.isfinite(row["exact"]):
            axes.axhline(row["exact"], color="black", linewidth=0.9, label="exact")
        ticks = {0.0: "0" if varied == "threshold" else "∞"}
        for place, size in sorted(zip(places, sizes)):
            if place - max(ticks) > 0.1 * places.max():
                ticks[place] = f"{size:g}"
        axes.set_xticks(list(ticks), list(ticks.values()))
        scale = {"chi": "χ, on a scale of 1/χ", "doubling_chi": "χ of the time doubling, on a scale of 1/χ"}
        axes.set(xlabel=scale.get(varied, "threshold"), ylabel=quantity_label(series, row["quantity"]))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_title(wrapped(", ".join(filter(None, [legend, f"t={row['t']:.4g}"])), 3.5))
    add_title(figure, title)
    legend_below(figure)
    return figure


def mpf(runs: Sequence[Run]) -> Figure:
    figure, (axes,) = panels(1, size=(5.6, 3.4))
    lack = "this needs finished, noise-free runs with several step counts at one total time"
    sets = {tuple(group): multi_product(group, refinements=True) for group in step_sets(runs)}
    sets = {group: rows for group, rows in sets.items() if rows}
    rows = checked([row for found in sets.values() for row in found], lack)
    title, legends = group_captions(list(sets), hidden=("dt",))
    legends = [legend for legend, found in zip(legends, sets.values()) for _ in found]
    for index, (row, legend) in enumerate(zip(rows, legends)):
        result = f"C({row['t']:g}) = {row['c']:.6f} ± {row['c_error']:.1g}, Trotter residual {row['residual']:.1g}"
        label = f"{legend}: {result}" if legend else result
        errors = np.maximum(np.abs(row["trotter_errors"]), 1e-16)
        axes.loglog(row["steps"], errors, marker="o", label=label, **line(index))
    steps = sorted({count for row in rows for count in row["steps"]})
    axes.set_xticks(steps, list(map(str, steps)))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Trotter steps k", ylabel=f"Trotter error in {quantity_label([group[0] for group in sets], 'c')}")
    add_title(figure, title)
    legend_below(figure)
    return figure


def spreading(runs: Sequence[Run], quantity: str = "weight") -> Figure:
    runs = having(runs, lambda run: has_weights(run, quantity), f"no selected run has {quantity}")
    measures = [spreading_measures(run, quantity) for run in runs]
    titles = {"r_l1": "$R_{L1}$ (bonds)", "r_l2": "$R_{L2}$ (bonds)", "s_frac": r"$S_\mathrm{frac}$"}
    if any(np.isfinite(found["c4_deviation"]).any() for found in measures):
        titles["c4_deviation"] = "deviation from $C_4$ symmetry"
    figure, all_axes = panels(len(titles), size=(4.0, 2.6))
    key = key_of(runs)
    key.add_entries(all_axes[0])
    for axes, (name, title) in zip(all_axes, titles.items()):
        for found, style in zip(measures, key.styles):
            axes.plot(found["time"], found[name], **style)
        axes.set(xlabel=time_label(runs), ylabel=title)
    add_title(figure, key.title, quantity_label(runs, quantity))
    legend_below(figure)
    return figure


def diagnostics(runs: Sequence[Run]) -> Figure:
    runs = having(runs, lambda run: is_network(run.config), "only tensor networks have these diagnostics")
    titles = {
        "gate_err": "gate_err",
        "bethe_norm": "Bethe norm",
        "bp_sweeps": "BP sweeps",
        "saturation": r"$S_e/\log\chi$",
    }
    figure, all_axes = panels(len(titles), size=(4.0, 2.6))
    key = key_of(runs)
    key.add_entries(all_axes[0])
    add_title(figure, key.title)
    for axes, (name, title) in zip(all_axes, titles.items()):
        for run, style in zip(runs, key.styles):
            values = np.maximum(run[name], 1e-12) if name == "gate_err" else run[name]
            axes.plot(run["time"], values, **style)
        axes.axhline(THRESHOLDS[name][0], color="grey", linestyle="--", linewidth=0.8, label="threshold")
        axes.set(xlabel=time_label(runs), ylabel=title, yscale="log" if name == "gate_err" else "linear")
    legend_below(figure)
    return figure


def _draw_with_bands(axes: Axes, runs: Sequence[Run], quantity: str) -> None:
    """Draws the curves. Only each model's run with the smallest bars has a band, since several would merge."""
    bars = {run: np.nan_to_num(run[f"{quantity}_error"], nan=np.inf).mean() for run in runs if not is_exact(run.config)}
    banded = {min(model, key=bars.__getitem__) for model in same_physics(bars, quantity)}
    key = key_of(runs, quantity)
    key.add_entries(axes)
    for run, style in zip(runs, key.styles):
        values, errors = run[quantity], run[f"{quantity}_error"]
        axes.plot(run["time"], values, **style)
        if run in banded:
            largest, offset = run.config.problem.largest(quantity), run.config.problem.offset * (quantity != "c")
            band = np.clip([values - errors, values + errors], offset - largest, offset + largest)
            axes.fill_between(run["time"], band[0], band[1], color=style["color"], alpha=0.16, linewidth=0)
