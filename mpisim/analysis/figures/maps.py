"""Figures of n(r,t) and of correlations on the lattice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpisim.analysis.figures.captions import add_title, captions, quantity_label, run_title, wrapped
from mpisim.analysis.figures.curves import draw_correlation
from mpisim.analysis.figures.style import checked, having, line, literal, require_runs, time_label
from mpisim.analysis.positions import site_positions
from mpisim.analysis.runs import has_values, layer_at
from mpisim.analysis.spreading import (
    FRONT_WEIGHT,
    arrival_errors,
    best_weights,
    difference_field,
    front_arrivals,
    front_velocity,
    graph_distances,
    weight_bars,
    weights_of,
)
from mpisim.common.errors import InputError
from mpisim.run.result import Run

_SNAPSHOTS = 6
_CONE_DECADES, _CONE_CURVES = 4, 4
_NOT_CONNECTED = "no selected run has connected correlations; see --connected"
_VISIBLE_BAR = 1e-3  # a smaller one changes no colour


class Strip(NamedTuple):
    label: str  # of its colour bar
    values: np.ndarray  # [layer, site]
    colours: ScalarMappable


def lightcone(runs: Sequence[Run], times: Sequence[float] | None = None, quantity: str | None = None) -> Figure:
    (run,) = require_runs(runs, 1)
    quantity = quantity or best_weights(runs)
    strips = [Strip("n(r,t)", weights_of(run, quantity), _weight_colours())]
    bars = weight_bars(run, quantity)
    if np.isfinite(bars).all() and bars.max() > _VISIBLE_BAR:
        strips.append(Strip("its error bar", bars, ScalarMappable(PowerNorm(0.6, 0, bars.max()), "Blues")))
    figure, bottom, layers = _strips(runs, strips, times)
    cone, curve = bottom.subplots(1, 2)
    _draw_cone(cone, run, quantity)
    _draw_curve(curve, runs, layers)
    add_title(figure, run_title(run), quantity_label(runs, quantity))
    return figure


def difference(runs: Sequence[Run], times: Sequence[float] | None = None, quantity: str | None = None) -> Figure:
    first, second = require_runs(runs, 2)
    quantity = quantity or best_weights(runs)
    change = difference_field(first, second, quantity)
    largest = max(float(np.abs(change).max()), 1e-12)
    title, names = captions(runs)
    strips = [Strip(wrapped(f"n, {name}", 1.6), run[quantity], _weight_colours()) for run, name in zip(runs, names)]
    strips.append(Strip("Δn, upper − lower", change, ScalarMappable(Normalize(-largest, largest), "RdBu_r")))
    figure, bottom, layers = _strips(runs, strips, times)
    _draw_curve(bottom.subplots(), runs, layers)
    add_title(figure, title, quantity_label(runs, quantity))
    return figure


def connected(runs: Sequence[Run], times: Sequence[float] | None = None) -> Figure:
    (run,) = require_runs(having(runs, lambda run: has_values(run, "connected"), _NOT_CONNECTED), 1)
    (((site, pauli),),) = run.config.problem.terms
    steps, values = graph_distances(run), run["connected"]
    if not steps.any():
        raise InputError(f"site {site} has no neighbour, so its correlations have no light cone")
    largest = max(float(np.nanmax(np.abs(values[:, steps > 0]))), 1e-12)  # at s itself they are far larger
    name = "⟨{0}ₛ{0}ᵣ⟩ − ⟨{0}ₛ⟩⟨{0}ᵣ⟩".format("IXYZ"[pauli])
    colours = ScalarMappable(Normalize(-largest, largest), "RdBu_r")
    elsewhere = np.where(np.arange(len(steps)) == site, np.nan, values)
    figure, bottom, _ = _strips([run], [Strip(name, elsewhere, colours)], times)
    cone, curves = bottom.subplots(1, 2)
    _draw_connected_cone(cone, run, largest)
    for distance in range(1, min(steps.max(), _CONE_CURVES) + 1):
        mean, bar = (run[column][:, steps == distance].mean(axis=1) for column in ("connected", "connected_error"))
        style = line(distance - 1)
        curves.plot(run["time"], mean, label=str(distance), **style)
        curves.fill_between(run["time"], mean - bar, mean + bar, color=style["color"], alpha=0.2, linewidth=0)
    curves.set(xlabel=time_label([run]), ylabel="mean at a distance")
    curves.legend(title="bonds")
    add_title(figure, run_title(run, hidden=("connected",)), f"connected correlations with site {site}")
    return figure


def _draw_connected_cone(axes: Axes, run: Run, largest: float) -> None:
    """The largest correlation at each distance. One within its error bar is left blank."""
    steps, sizes = graph_distances(run), np.abs(run["connected"])
    sizes = np.where(sizes > run["connected_error"], sizes, 0)
    distances = np.arange(1, steps.max() + 1)
    by_distance = np.array([sizes[:, steps == distance].max(axis=1) for distance in distances])
    edges = run.config.dt * (np.arange(run.layers + 1) - 0.5), np.arange(steps.max() + 1) + 0.5
    scale = LogNorm(largest / 10**_CONE_DECADES, largest)
    mesh = axes.pcolormesh(*edges, by_distance, norm=scale, cmap="inferno_r", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="largest size")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel=time_label([run]), ylabel="distance (bonds)")


def lattice(runs: Sequence[Run]) -> Figure:
    config = max(runs, key=lambda run: run.config.graph.size).config
    points, graph = site_positions(config), config.graph
    width, height = np.ptp(points, axis=0) + 1.2
    inches = min(0.45, 40 / max(width, height))  # of a bond
    figure = Figure(figsize=(max(3.0, inches * width), inches * height + 0.5), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(LineCollection([points[list(edge)] for edge in graph.edges], colors="grey", linewidths=0.8))
    for site, (x, y) in enumerate(points):
        fill = "#9CD3F2" if site in config.problem.observable_sites else "white"
        disc = {"boxstyle": "circle,pad=0.15", "facecolor": fill, "edgecolor": "grey", "linewidth": 0.5}
        axes.text(x, y, str(site), ha="center", va="center", fontsize=17 * inches, bbox=disc)
    _frame(axes, points)
    axes.set_title(literal(f"{config.lattice_label}; the observable's sites are blue"))
    return figure


def _weight_colours() -> ScalarMappable:
    """A square root shows the faint front, and leaves room for what differs near the limit of 3/4."""
    return ScalarMappable(PowerNorm(0.6, 0, 1), "inferno")


def _draw_cone(axes: Axes, run: Run, quantity: str) -> None:
    """The largest weight at each distance, and the front with its fitted velocity."""
    steps = graph_distances(run)
    distances = np.arange(steps.max() + 1)
    largest = np.array([run[quantity][:, steps == distance].max(axis=1) for distance in distances])
    axes.pcolormesh(run["time"], distances, _weight_colours().to_rgba(largest), rasterized=True)
    arrivals = front_arrivals(run, quantity)
    times = run.config.dt * np.array(list(arrivals.values()))
    if len(set(times)) > 1:
        velocity, offset = np.polyfit(times, list(arrivals), 1)
        errors, (speed, speed_error) = arrival_errors(run, quantity), front_velocity(run, quantity)
        style: dict[str, Any] = {"fmt": "o", "color": "white", "markersize": 3, "elinewidth": 0.8}
        style["label"] = f"front, n = {FRONT_WEIGHT}"
        axes.errorbar(times, list(arrivals), xerr=abs(run.config.dt) * errors, **style)
        label = f"velocity {speed:.2f}" + (f" ± {speed_error:.2f}" if speed_error >= 0.005 else "")
        axes.plot(times, offset + velocity * times, color="#56B4E9", label=label)
        axes.legend(loc="upper left", labelcolor="white")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=time_label([run]), ylabel="distance (bonds)")


def _draw_curve(axes: Axes, runs: Sequence[Run], layers: list[int]) -> None:
    draw_correlation(axes, runs)
    for layer in layers:
        axes.axvline(runs[0]["time"][layer], color="grey", linewidth=0.5, alpha=0.5, zorder=0)
    entries = {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
    if entries:
        axes.legend(entries.values(), entries.keys(), frameon=True, edgecolor="none", framealpha=0.9)


def _frame(axes: Axes, points: np.ndarray) -> None:
    (left, top), (right, bottom) = points.min(axis=0) - 0.6, points.max(axis=0) + 0.6
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()


def _strips(runs: Sequence[Run], strips: list[Strip], times: Sequence[float] | None) -> tuple[Figure, Any, list[int]]:
    """A row of snapshots for each strip. Returns the figure, its empty bottom part, and the snapshots' layers."""
    run = min(runs, key=lambda run: run.layers)
    spread = np.linspace(min(1, run.layers - 1), run.layers - 1, _SNAPSHOTS).round().astype(int).tolist()
    wanted = spread if times is None else [layer_at(run, t) for t in times]
    layers = checked(list(dict.fromkeys(wanted)), "no times", 12)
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
    return figure, bottom, list(layers)


def _draw_map(axes: Axes, run: Run, points: np.ndarray, values: np.ndarray, colours: ScalarMappable) -> None:
    if run.config.is_square_grid:
        columns, rows = points[-1].astype(int) + 1
        axes.imshow(colours.to_rgba(values.reshape(rows, columns)), interpolation="nearest")
        axes.set(xlabel="column", ylabel="row")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    else:
        bonds = [points[list(edge)] for edge in run.config.graph.edges]
        axes.add_collection(LineCollection(bonds, colors="grey", linewidths=0.6, zorder=1))
        discs = EllipseCollection(0.75, 0.75, 0, units="xy", offsets=points, offset_transform=axes.transData, zorder=2)
        discs.set(facecolor=colours.to_rgba(values), edgecolor="grey", linewidth=0.2)
        axes.add_collection(discs)
        _frame(axes, points)
    starts = points[list(run.config.problem.observable_sites)]
    axes.plot(starts[:, 0], starts[:, 1], "+", color="#0072B2", markersize=4, markeredgewidth=0.9, zorder=3)
