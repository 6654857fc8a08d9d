"""Figures of quantities against time, χ or the step count."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpisim.analysis.convergence import chi_convergence
from mpisim.analysis.diagnostics import THRESHOLDS
from mpisim.analysis.ensembles import disorder_average
from mpisim.analysis.figures.style import checked, legend_below, line, literal, panels
from mpisim.analysis.mpf import multi_product
from mpisim.analysis.runs import run_labels
from mpisim.analysis.spreading import has_weights
from mpisim.analysis.spreading import spreading as spreading_measures
from mpisim.common.quantities import Trap
from mpisim.run.result import Run

_TITLES = {"c": "C(t)", "expectation": "⟨O(t)⟩"}


def correlation(runs: Sequence[Run], linear: bool = False) -> Figure:
    figure, (axes,) = panels(1, size=(6.2, 3.6))
    draw_correlation(axes, checked(runs, ""), linear)
    legend_below(figure)
    return figure


def draw_correlation(axes: Axes, runs: Sequence[Run], linear: bool = False) -> None:
    """The scale is logarithmic if every c is positive and some fall far."""
    _draw_with_bands(axes, runs, "c")
    best = [run for run in runs if run.config.measure == "best" and run.config.chi]
    for index, run in enumerate(run for run in runs if run.config.engine != "exact"):
        colour, trapped = line(index)["color"], np.isin(run["trap"], (Trap.SUSPECTED, Trap.NOT_CONVERGED))
        if run in best:
            axes.plot(run["time"], run["c_bethe"], "--", color=colour, linewidth=0.8)
        axes.plot(run["time"][trapped], run["c_bethe_raw"][trapped], "x", color=colour)
    if best:
        axes.plot([], [], "--", color="grey", linewidth=0.8, label="Bethe estimate")
    if any(np.isin(run["trap"], (Trap.SUSPECTED, Trap.NOT_CONVERGED)).any() for run in runs):
        axes.plot([], [], "x", color="grey", label="suspect first BP attempt")
    values = np.concatenate([run["c"] for run in runs])
    if not linear and 0 < values.min() < 0.2:
        raw = np.concatenate([run["c_bethe_raw"][run["trap"] == Trap.SUSPECTED] for run in runs])
        axes.set_yscale("log")
        axes.set_ylim(max(1e-5, min([values.min() / 2, *(0.7 * raw[raw > 1e-3])])), 1.2)
    axes.set(xlabel="time t", ylabel="C(t)")


def expectation(runs: Sequence[Run]) -> Figure:
    figure, (axes,) = panels(1, size=(6.2, 3.6))
    _draw_with_bands(
        axes, checked([run for run in runs if run.config.state], "no selected run has a --state"), "expectation"
    )
    axes.set(xlabel="time t", ylabel="⟨O(t)⟩")
    legend_below(figure)
    return figure


def average(runs: Sequence[Run]) -> Figure:
    found = {name: [row for row in disorder_average(runs, name) if np.isfinite(row["mean"]).any()] for name in _TITLES}
    shown = checked([name for name, rows in found.items() if rows], "no selected run has --disorder")
    figure, all_axes = panels(len(shown), size=(5.0, 3.4))
    for axes, name in zip(all_axes, shown):
        for index, row in enumerate(checked(found[name], "")):
            band = np.nan_to_num(row["standard_error"]) + np.nan_to_num(row["run_error"])
            axes.plot(
                row["time"], row["mean"], label=literal(f"{row['settings']}, {row['seeds']} seeds"), **line(index)
            )
            shade = {"color": line(index)["color"], "alpha": 0.2, "linewidth": 0}
            axes.fill_between(row["time"], row["mean"] - band, row["mean"] + band, **shade)
        axes.set(xlabel="time t", ylabel=f"mean {_TITLES[name]}")
    legend_below(figure)
    return figure


def convergence(runs: Sequence[Run], time: float | None = None, tolerance: float = 1e-3) -> Figure:
    series: dict[str, list] = {}
    for row in chi_convergence(runs, time, tolerance):
        series.setdefault(f"{row['settings']}, t={row['t']:.4g}", []).append(row)
    figure, all_axes = panels(len(checked(list(series), "convergence needs runs that differ only in χ", 8)))
    for axes, (title, rows) in zip(all_axes, series.items()):
        for row in rows:
            style, inverse = line(int(row["quantity"] != "c")), 1 / np.array(row["chi"])
            axes.plot(inverse, row["values"], marker="o", label=row["quantity"], **style)
            axes.plot([0, inverse[-1]], [row["extrapolated"], row["values"][-1]], ":", color=style["color"])
            axes.errorbar(
                0,
                row["extrapolated"],
                row["uncertainty"],
                marker="s",
                fillstyle="none",
                color=style["color"],
                capsize=2,
            )
        ticks = [0.0]
        for position in sorted(inverse):
            ticks += [position] if position - ticks[-1] > 0.07 * inverse.max() else []
        axes.set_xticks(ticks, ["∞", *(f"{1 / tick:.0f}" for tick in ticks[1:])])
        axes.set(xlabel="χ, on a scale of 1/χ", ylabel="C(t)", title=literal(title))
    legend_below(figure)
    return figure


def mpf(runs: Sequence[Run]) -> Figure:
    figure, (axes,) = panels(1, size=(5.6, 3.4))
    rows = checked(
        multi_product(runs), "this needs finished, noise-free runs with several step counts at one total time"
    )
    for index, row in enumerate(rows):
        label = literal(f"{row['settings']}: C({row['t']:g}) = {row['c']:.6f} ± {row['c_error']:.1g}")
        axes.loglog(
            row["steps"], np.maximum(np.abs(row["trotter_errors"]), 1e-16), marker="o", label=label, **line(index)
        )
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
        for index, (found, label) in enumerate(zip(measures, run_labels(runs))):
            axes.plot(found["time"], found[name], label=literal(label), **line(index))
        axes.set(xlabel="time t", ylabel=title)
    legend_below(figure)
    return figure


def diagnostics(runs: Sequence[Run]) -> Figure:
    runs = checked([run for run in runs if run.config.chi], "only tensor networks have these diagnostics")
    titles = {
        "gate_err": "gate_err",
        "bethe_norm": "Bethe norm",
        "bp_sweeps": "BP sweeps",
        "saturation": r"$S_e/\log\chi$",
    }
    figure, all_axes = panels(len(titles), size=(4.0, 2.6))
    for axes, (name, title) in zip(all_axes, titles.items()):
        for index, (run, label) in enumerate(zip(runs, run_labels(runs))):
            values = np.maximum(run[name], 1e-12) if name == "gate_err" else run[name]
            axes.plot(run["time"], values, label=literal(label), **line(index))
        axes.axhline(THRESHOLDS[name][0], color="grey", linestyle="--", linewidth=0.8, label="the paper's threshold")
        axes.set(xlabel="time t", ylabel=title, yscale="log" if name == "gate_err" else "linear")
    legend_below(figure)
    return figure


def _draw_with_bands(axes: Axes, runs: Sequence[Run], quantity: str) -> None:
    drawn = {True: 0, False: 0}
    for run, label in zip(runs, run_labels(runs)):
        exact = run.config.engine == "exact"
        style = (
            {"color": "black", "linestyle": "", "marker": "o^sDv"[drawn[exact] % 5], "markersize": 2.5}
            if exact
            else line(drawn[exact])
        )
        drawn[exact] += 1
        values, errors = run[quantity], run[f"{quantity}_error"]
        axes.plot(run["time"], values, label=literal(label), zorder=3 if exact else 2, **style)
        band = np.clip([values - errors, values + errors], -1, 1)
        axes.fill_between(run["time"], band[0], band[1], color=style["color"], alpha=0.16, linewidth=0)
