"""Colours, line styles and layout that all figures share."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from mpisim.analysis.runs import fineness, same_physics
from mpisim.common.errors import InputError
from mpisim.run.labels import run_labels
from mpisim.run.methods import is_exact
from mpisim.run.result import Run

Item = TypeVar("Item")

# Okabe and Ito's palette for colour-blind readers. Black is kept for exact values, and yellow is too faint.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MOST_CURVES = len(COLOURS) * len(_DASHES)

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
}


def line(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)]}


def run_styles(runs: Sequence[Run], quantity: str = "c") -> list[dict[str, Any]]:
    """A line for each run. Colour follows the model, and finer runs are darker and thinner, so none hides another."""
    styles = {}
    models = same_physics(runs, quantity)
    for index, model in enumerate(models):
        colour = np.array(to_rgb(line(index)["color"]))
        lines = [run for run in model if not is_exact(run.config)] or model  # beside others, an exact run is dots
        ordered = sorted(lines, key=fineness, reverse=True)
        for run, paleness in zip(ordered, np.linspace(0, 0.6, len(ordered))):
            width = 1.2 + 3.5 * paleness + 0.5 * (len(models) - 1 - index) / len(models)
            styles[run] = line(index) | {"color": tuple(colour + paleness * (1 - colour)), "linewidth": width}
            styles[run]["zorder"] = 2.9 - width / 10
        dots = {"color": tuple(0.45 * colour), "linestyle": "", "marker": "o", "markersize": 2.2, "zorder": 3}
        styles |= {run: dots for run in model if run not in ordered}
    return [styles[run] for run in runs]


def time_label(runs: Sequence[Run]) -> str:
    if all(run.config.gates for run in runs):
        return "layers of the circuit"
    in_units_of_j = all(not run.config.hamiltonian and abs(run.config.coupling) == 1 for run in runs)
    return "time t (ħ/|J|)" if in_units_of_j else "time t (ħ = 1)"


def literal(text: str) -> str:
    """Escapes a label. Matplotlib would read dollar signs as mathematics, and hide one that starts with _."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def panels(count: int, columns: int = 2, size: tuple[float, float] = (4.2, 3.0)) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(5.6, size[0] * columns), size[1] * rows + 0.6), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_below(figure: Figure) -> None:
    """One legend for all panels, for which the figure grows."""
    entries = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    if not entries:
        return
    most_columns = max(1, int(figure.get_figwidth() / (0.6 + 0.068 * max(map(len, entries)))))
    rows = -(-len(entries) // most_columns)
    columns = -(-len(entries) // rows)
    figure.set_figheight(figure.get_figheight() + 0.17 * rows)
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def checked(items: Sequence[Item], lack: str, most: int = _MOST_CURVES) -> Sequence[Item]:
    """Returns the items, or refuses with `lack` if there are none, or if there are too many to read."""
    if not items:
        raise InputError(lack)
    if len(items) > most:
        raise InputError(f"{len(items)} are too many for one figure; select up to {most}, as with --grid or --chi")
    return items


def having(runs: Sequence[Run], test: Callable[[Run], object], lack: str) -> Sequence[Run]:
    """The runs that pass the test, however many. If there are none, it refuses with `lack`."""
    return checked(list(filter(test, runs)), lack, len(runs))


def require_runs(runs: Sequence[Run], count: int) -> Sequence[Run]:
    if len(runs) != count:
        found = "; ".join(f"{run.index}: {label}" for run, label in zip(runs[:12], run_labels(runs)))
        raise InputError(
            f"this figure takes {count} run(s), not {len(runs)} ({found}); select by setting, or with --run"
        )
    return runs
