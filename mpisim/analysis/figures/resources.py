"""Figures of time, memory and ranks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpisim.analysis.figures.style import COLOURS, MOST_CURVES, checked, line, literal, panels
from mpisim.analysis.tables import grouped, labels
from mpisim.results.reader import Run

_LAST_LAYERS = 3  # a run's bonds are largest in these


def timing(runs: Sequence[Run]) -> Figure:
    runs = checked(
        [r for r in runs if r.layers > 1 and r.config.engine != "exact"], "no tensor-network run has a layer", 10**6
    )
    figure, (by_chi, by_bonds) = panels(2, size=(4.2, 3.2))
    views = (
        (by_chi, "χ", ("chi", "doubling_chi"), lambda config: config.chi),
        (
            by_bonds,
            "bonds",
            ("lattice", "grid", "edges", "site", "observable", "doubling_chi"),
            lambda config: len(config.graph.edges),
        ),
    )
    for axes, title, varied, position in views:
        groups = sorted(grouped(runs, (*varied, "steps")), key=len, reverse=True)[: MOST_CURVES // 2]
        for index, (group, label) in enumerate(
            zip(groups, labels([group[0].config for group in groups], hidden=varied))
        ):
            points = sorted(
                (max(1, position(run.config)), np.median(run["evolve_seconds"][1:][-_LAST_LAYERS:])) for run in group
            )
            axes.loglog(*zip(*points), marker="o", label=literal(label), **line(index))
        ticks = sorted({max(1, position(run.config)) for run in runs})
        axes.set_xticks(ticks[:: -(-len(ticks) // 7)], map(str, ticks[:: -(-len(ticks) // 7)]))
        axes.set_xticks([], minor=True)
        axes.set(xlabel=title, ylabel="evolution time of a late layer (s)")
        axes.legend()
    return figure


def memory(runs: Sequence[Run]) -> Figure:
    runs = checked(
        [run for run in runs if run.info.get("peak_bytes", -1) > 0], "no selected run has a measured peak", 10**6
    )
    figure, (axes,) = panels(1, size=(4.6, 3.6))
    sizes = np.array([[run.info["predicted_bytes"], run.info["peak_bytes"]] for run in runs]) / 1e9
    engines = np.array([run.config.engine for run in runs])
    for colour, marker, engine in zip(COLOURS, "os^", ("parity", "dense", "exact")):
        if engine in engines:
            axes.loglog(*sizes[engines == engine].T, marker, color=colour, label=f"{engine} engine")
    span = [sizes.min() / 1.5, sizes.max() * 1.5]
    axes.plot(
        span, span, "--", color="grey", linewidth=0.8, label="as predicted; runs whose bonds are not full lie below"
    )
    axes.set(xlabel="predicted peak (GB)", ylabel="measured peak (GB)")
    axes.legend()
    return figure


def timeline(runs: Sequence[Run]) -> Figure:
    """A resumed run shows only its last stretch."""
    runs = checked(
        [run for run in runs if run.info.get("finished", np.nan) > 0], "no selected run has ended yet", 10**6
    )
    ranks = 1 + max(run.info["rank"] for run in runs)
    figure, (axes,) = panels(1, size=(8.0, min(8.0, 0.8 + 0.35 * ranks)))
    runs = sorted(runs, key=lambda run: (run.info["rank"], run.info["started"]))
    rank, start, end = np.array([[run.info[name] for name in ("rank", "started", "finished")] for run in runs]).T
    start, end = start - start.min(), end - start.min()
    axes.barh(rank, end - start, left=start, height=0.7, color=[COLOURS[index % 3] for index in range(len(runs))])
    for run, left, right in zip(runs, start, end):
        if right - left > 0.025 * end.max() and ranks <= 32:
            axes.text(
                (left + right) / 2,
                run.info["rank"],
                str(run.index),
                ha="center",
                va="center",
                color="white",
                fontsize=8,
            )
    axes.set(
        xlabel="time since the first start (s); a bar's number is its run", ylabel="rank", ylim=(ranks - 0.5, -0.5)
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
