"""The figure of a zero-noise extrapolation."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpisim.analysis.figures.captions import add_title, group_captions, quantity_label, wrapped
from mpisim.analysis.figures.style import COLOURS, checked, legend_below, time_label
from mpisim.analysis.zne import NO_SCALES, require_by_layer, scale_sets, zero_noise
from mpisim.common.text import Row
from mpisim.run.result import Run

_MOST_COLUMNS = 4
_EXTRAPOLATED = COLOURS[1]


def zne(runs: Sequence[Run], quantity: str | None = None) -> Figure:
    """A column for each extrapolation. Beneath is its bar, and its true error where there is a noiseless run."""
    require_by_layer(quantity)
    sets, noiseless = scale_sets(runs), [run for run in runs if not run.config.problem.noise]
    rows = [zero_noise([*noisy, *noiseless], quantity, refinements=True) for noisy in sets]
    columns = checked([(index, row) for index, own in enumerate(rows) for row in own], NO_SCALES, _MOST_COLUMNS)
    title, legends = group_captions(sets, hidden=("noise_scale",))
    scales = sorted({scale for _, row in columns for scale in row["scales"]})
    shades = dict(zip(scales, colormaps["Blues"](np.linspace(0.9, 0.4, len(scales)))))

    figure = Figure(figsize=(max(6.2, 4.2 * len(columns)), 5.0), layout="constrained")
    grid = figure.subplots(2, len(columns), sharex="col", height_ratios=(5, 3), squeeze=False)
    for (index, row), (main, below) in zip(columns, grid.T):
        noisy, name, time = sets[index], row["quantity"], row["time"]
        for run, scale in zip(noisy, row["scales"]):
            style = {"color": shades[scale], "linewidth": 1.1, "marker": "." if len(time) < 6 else ""}
            main.plot(time, run[name][: len(time)], label=f"noise × {scale:g}", **style)
        _draw_extrapolation(main, row)
        main.set(ylabel=quantity_label(noisy, name), title=wrapped(legends[index], 3.5))
        _draw_errors(below, row)
        below.set_xlabel(time_label(noisy))
    add_title(figure, title)
    legend_below(figure)
    return figure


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
