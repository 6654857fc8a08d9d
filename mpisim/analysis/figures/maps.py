"""Figures of n(r,t) on the lattice."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpisim.analysis.figures.curves import draw_correlation
from mpisim.analysis.figures.style import checked, literal, require_runs
from mpisim.analysis.positions import site_positions
from mpisim.analysis.runs import layer_at, run_labels
from mpisim.analysis.spreading import difference_field, weights_of
from mpisim.run.result import Run

_FAINTEST = 1e-4
_SNAPSHOTS = 6

Strip = tuple[str, np.ndarray, ScalarMappable]  # the colour bar's label, values[layer, site], and their colours


def lightcone(runs: Sequence[Run], times: Sequence[float] | None = None, quantity: str = "weight") -> Figure:
    require_runs(runs, 1)
    return _strips(runs, [("n(r,t)", weights_of(runs[0], quantity), _weight_colours())], times)


def difference(runs: Sequence[Run], times: Sequence[float] | None = None, quantity: str = "weight") -> Figure:
    require_runs(runs, 2)
    change = difference_field(runs[0], runs[1], quantity)
    largest = max(float(np.abs(change).max()), 1e-12)
    strips = [(f"n, run {run.index}", run[quantity], _weight_colours()) for run in runs]
    label = f"Δn, {runs[0].index} − {runs[1].index}"
    return _strips(runs, [*strips, (label, change, ScalarMappable(Normalize(-largest, largest), "RdBu_r"))], times)


def _weight_colours() -> ScalarMappable:
    return ScalarMappable(LogNorm(_FAINTEST, 1, clip=True), "inferno")


def _strips(runs: Sequence[Run], strips: list[Strip], times: Sequence[float] | None) -> Figure:
    """A row of snapshots for each strip, and C(t) beneath with the snapshots' times marked."""
    run = min(runs, key=lambda run: run.layers)
    spread = np.linspace(min(1, run.layers - 1), run.layers - 1, _SNAPSHOTS).round().astype(int).tolist()
    layers = checked(
        list(dict.fromkeys(spread if times is None else [layer_at(run, t) for t in times])), "no times", 12
    )
    points = site_positions(run.config)
    width, height = np.ptp(points, axis=0) + 1
    strip_height = 0.45 + max(4, len(layers)) * 1.35 / len(layers) * float(np.clip(height / width, 0.45, 1.2))
    heights = [min(2.4, strip_height)] * len(strips) + [2.3]
    figure = Figure(figsize=(1.35 * max(4, len(layers)) + 1.3, sum(heights) + 0.3), layout="constrained")
    *rows, bottom = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for row, (label, values, colours) in zip(rows, strips):
        snapshots = row.subplots(1, len(layers), squeeze=False, sharey=True)[0]
        for axes, layer in zip(snapshots, layers):
            _draw_map(axes, run, points, values[layer], colours)
            axes.set_title(f"t = {run['time'][layer]:.4g}" if row is rows[0] else "")
            axes.label_outer()
            if row is not rows[-1]:
                axes.set_xlabel("")
        row.colorbar(colours, ax=list(snapshots), label=label, shrink=0.85, aspect=12, pad=0.015)
    curve = bottom.subplots()
    draw_correlation(curve, runs)
    for layer in layers:
        curve.axvline(run["time"][layer], color="grey", linewidth=0.5, alpha=0.5, zorder=0)
    curve.legend(frameon=True, edgecolor="none", framealpha=0.9)
    figure.suptitle(
        literal("; ".join(f"run {r.index}: " * (len(runs) > 1) + text for r, text in zip(runs, run_labels(runs))))
    )
    return figure


def _draw_map(axes: Axes, run: Run, points: np.ndarray, values: np.ndarray, colours: ScalarMappable) -> None:
    shown = np.maximum(values, _FAINTEST) if isinstance(colours.norm, LogNorm) else values
    if run.config.lattice == "square":
        columns, rows = points[-1].astype(int) + 1
        axes.imshow(colours.to_rgba(shown.reshape(rows, columns)), interpolation="nearest")
        axes.set(xlabel="column", ylabel="row")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    else:
        axes.add_collection(
            LineCollection(
                [points[list(edge)] for edge in run.config.graph.edges], colors="grey", linewidths=0.6, zorder=1
            )
        )
        discs = EllipseCollection(0.75, 0.75, 0, units="xy", offsets=points, offset_transform=axes.transData, zorder=2)
        discs.set(facecolor=colours.to_rgba(shown), edgecolor="grey", linewidth=0.2)
        axes.add_collection(discs)
        (left, top), (right, bottom) = points.min(axis=0) - 0.6, points.max(axis=0) + 0.6
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        axes.set_axis_off()
    starts = points[list(run.config.problem.observable_sites)]
    axes.plot(starts[:, 0], starts[:, 1], "+", color="#0072B2", markersize=4, markeredgewidth=0.9, zorder=3)
