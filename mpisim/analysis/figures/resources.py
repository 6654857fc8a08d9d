"""Figures of time, memory and ranks."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpisim.analysis.figures.captions import group_captions, wrapped
from mpisim.analysis.figures.style import COLOURS, checked, line, literal, panels
from mpisim.analysis.runs import grouped
from mpisim.engines import ENGINES
from mpisim.run.description import is_network
from mpisim.run.result import Run
from mpisim.settings.config import Config

_ON_A_BAR: dict[str, Any] = {"ha": "center", "va": "center", "color": "white", "fontsize": 8}
_LAST_LAYERS = 3  # a run's bonds are largest in these


def timing(runs: Sequence[Run]) -> Figure:
    runs = [run for run in runs if run.layers > 1 and is_network(run.config)]
    checked(runs, "no selected tensor-network run has a layer", len(runs))
    figure, (by_chi, by_bonds) = panels(2, size=(4.2, 3.6))
    _draw_times(by_chi, runs, "χ", ("chi",), lambda config: config.chi)
    lattice = ("lattice", "grid", "edges", "site_names", "site", "observable")
    _draw_times(by_bonds, runs, "bonds", lattice, lambda config: max(1, len(config.graph.edges)))
    return figure


def _draw_times(
    axes: Axes, runs: Sequence[Run], title: str, varied: Sequence[str], at: Callable[[Config], int]
) -> None:
    """One curve for each of the largest sets of runs that differ only in the `varied` settings."""
    groups = sorted(grouped(runs, (*varied, "doubling_chi", "steps")), key=len, reverse=True)[: len(COLOURS)]
    groups = [group for group in groups if len(group) > 1] or groups
    shared, legends = group_captions(groups, hidden=varied)
    for index, (group, legend) in enumerate(zip(groups, legends)):
        points = sorted((at(run.config), np.median(run["evolve_seconds"][1:][-_LAST_LAYERS:])) for run in group)
        axes.loglog(*zip(*points), marker="o", label=legend, **line(index))
    ticks = sorted({at(run.config) for group in groups for run in group})
    ticks = ticks[:: -(-len(ticks) // 7)]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.set(xlabel=title, ylabel="evolution time of a late layer (s)")
    axes.set_title(wrapped(literal(shared), 3.5))
    if any(legends):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2 if max(map(len, legends)) < 20 else 1)


def memory(runs: Sequence[Run]) -> Figure:
    runs = [run for run in runs if run.info.get("peak_bytes", -1) > 0]
    checked(runs, "no selected run has a measured peak", len(runs))
    figure, (axes,) = panels(1, size=(4.6, 3.6))
    sizes = np.array([[run.info["predicted_bytes"], run.info["peak_bytes"]] for run in runs]) / 1e9
    engines = np.array([run.config.engine for run in runs])
    for colour, marker, engine in zip(COLOURS, cycle("os^Dv"), ENGINES):
        if engine in engines:
            axes.loglog(*sizes[engines == engine].T, marker, color=colour, label=f"{engine} engine")
    span = [sizes.min() / 1.5, sizes.max() * 1.5]
    label = "as predicted; runs whose bonds are not full lie below"
    axes.plot(span, span, "--", color="grey", linewidth=0.8, label=label)
    axes.set(xlabel="predicted peak (GB)", ylabel="measured peak (GB)")
    axes.legend()
    return figure


def timeline(runs: Sequence[Run]) -> Figure:
    """Draws a bar for each run on its rank. A resumed run shows only its last stretch."""
    runs = [run for run in runs if run.info.get("finished", np.nan) > 0]
    checked(runs, "no selected run has ended yet", len(runs))
    ranks = 1 + max(run.info["rank"] for run in runs)
    figure, (axes,) = panels(1, size=(8.0, min(8.0, 0.8 + 0.35 * ranks)))
    runs = sorted(runs, key=lambda run: (run.info["rank"], run.info["started"]))
    rank, start, end = np.array([[run.info[name] for name in ("rank", "started", "finished")] for run in runs]).T
    start, end = start - start.min(), end - start.min()
    axes.barh(rank, end - start, left=start, height=0.7, color=[COLOURS[index % 3] for index in range(len(runs))])
    for run, left, right in zip(runs, start, end):
        if right - left > 0.025 * end.max() and ranks <= 32:
            axes.text((left + right) / 2, run.info["rank"], str(run.index), **_ON_A_BAR)
    axes.set_xlabel("time since the first start (s); a bar's number is its run")
    axes.set(ylabel="rank", ylim=(ranks - 0.5, -0.5))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
