"""The figure of a zero-noise extrapolation."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpisim.analysis.figures.captions import add_title, group_captions, quantity_label, wrapped
from mpisim.analysis.figures.style import COLOURS, checked, legend_below, time_label
from mpisim.analysis.zne import NO_SCALES, require_curves, scale_sets, zero_noise
from mpisim.common.text import Row
from mpisim.run.result import Run

_MOST_COLUMNS = 4
_EXTRAPOLATED = COLOURS[1]


def zne(runs: Sequence[Run], quantity: str | None = None) -> Figure:
    """A column for each extrapolation. Beneath is its bar, and its true error where there is a noiseless run.

    Runs of one layer, as a circuit's usually are, are drawn against the scale instead.
    """
    require_curves(runs, quantity)
    sets, noiseless = scale_sets(runs), [run for run in runs if not run.config.problem.noise]
    rows = [zero_noise([*noisy, *noiseless], quantity, refinements=True) for noisy in sets]
    columns = checked([(index, row) for index, own in enumerate(rows) for row in own], NO_SCALES, _MOST_COLUMNS)
    title, legends = group_captions(sets, hidden=("noise_scale",))
    scales = sorted({scale for _, row in columns for scale in row["scales"]})
    shades = dict(zip(scales, colormaps["Blues"](np.linspace(0.9, 0.4, len(scales)))))

    spans_time = any(len(row["time"]) > 2 for _, row in columns)
    heights = (3.1, 1.9) if spans_time else (3.4,)
    figure = Figure(figsize=(max(6.2, 4.2 * len(columns)), sum(heights)), layout="constrained")
    grid = figure.subplots(len(heights), len(columns), sharex="col", height_ratios=heights, squeeze=False)
    for (index, row), column in zip(columns, grid.T):
        noisy, top, bottom = sets[index], column[0], column[-1]
        if spans_time:
            _draw_runs(top, noisy, row, shades)
            _draw_extrapolation(top, row)
            _draw_errors(bottom, row)
        else:
            _draw_against_scale(top, noisy, row)
        top.set(ylabel=quantity_label(noisy, row["quantity"]), title=wrapped(legends[index], 3.5))
        warning = textwrap.wrap(row["warning"], 50)
        bottom.set_xlabel("\n".join([time_label(noisy) if spans_time else "noise scale", *warning]))
    add_title(figure, title)
    legend_below(figure)
    return figure


def _draw_against_scale(axes: Axes, noisy: Sequence[Run], row: Row) -> None:
    last = len(row["time"]) - 1
    values = [run[row["quantity"]][last] for run in noisy]
    fit = np.polynomial.Polynomial.fit(row["scales"], values, len(values) - 1)
    axes.plot(*fit.linspace(domain=(0, row["scales"][-1])), ":", color=_EXTRAPOLATED, label="fit")
    axes.plot(row["scales"], values, "o", color=COLOURS[0], label="noisy runs")
    style: Row = {"fmt": "s", "color": _EXTRAPOLATED, "capsize": 3}
    axes.errorbar(0, row["value"][last], row["error"][last], label="extrapolated to no noise", **style)
    if np.isfinite(row["noiseless"][last]):
        axes.axhline(row["noiseless"][last], color="black", linewidth=0.9, label="noiseless run")


def _draw_runs(axes: Axes, noisy: Sequence[Run], row: Row, shades: dict[float, np.ndarray]) -> None:
    time = row["time"]
    for run, scale in zip(noisy, row["scales"]):
        style: Row = {"color": shades[scale], "linewidth": 1.1, "marker": "." if len(time) < 6 else ""}
        axes.plot(time, run[row["quantity"]][: len(time)], label=f"noise × {scale:g}", **style)


def _draw_extrapolation(axes: Axes, row: Row) -> None:
    time, value, error = row["time"], row["value"], row["error"]
    axes.plot(time, value, color=_EXTRAPOLATED, label="extrapolated to no noise")
    if np.isfinite(row["noiseless"]).any():
        axes.plot(time, row["noiseless"], "o", color="black", markersize=2.2, label="noiseless run")
    axes.fill_between(time, value - error, value + error, color=_EXTRAPOLATED, alpha=0.2, linewidth=0)


def _draw_errors(axes: Axes, row: Row) -> None:
    axes.plot(row["time"], row["error"], ":", color=_EXTRAPOLATED, linewidth=1.1, label="error bar")
    distance = np.abs(row["value"] - row["noiseless"])
    if np.isfinite(distance).any():
        axes.plot(row["time"], distance, color="black", linewidth=0.9, label="distance from the noiseless run")
    largest = np.fmax.reduce([*row["error"], *distance], initial=1e-5)
    axes.set(ylim=(largest / 3e3, 3 * largest), yscale="log", ylabel="error")
