"""The figures by name. Matplotlib is loaded only when one is drawn."""

import inspect
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpisim.analysis.choice import chosen, warn_of_outdated, without_refinements
from mpisim.analysis.spreading import has_weights
from mpisim.common.errors import InputError
from mpisim.run.result import Run
from mpisim.settings.values import nearest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each figure's module in `figures`, where a function of the same name draws it, and its summary.
FIGURES = {
    "correlation": ("curves", "C(t), with the best run's error band; beneath, the error bars and any true errors"),
    "expectation": ("curves", "⟨O(t)⟩, with the best run's error band; beneath, the error bars and any true errors"),
    "convergence": ("curves", "values at one time against the setting that refines them, with their error bars"),
    "mpf": ("curves", "each circuit's Trotter error against the multi-product value"),
    "zne": ("zero_noise", "runs with scaled noise and their extrapolation to none, beside any noiseless run"),
    "spreading": ("curves", "the radii and the entropy of n(r,t), and on a square its deviation from symmetry"),
    "diagnostics": ("curves", "each tensor network's diagnostics against their thresholds"),
    "lightcone": ("maps", "n(r,t) of one run at chosen times; beneath, its front against time, and C(t)"),
    "difference": ("maps", "n(r,t) of two runs and their difference; beneath, C(t)"),
    "connected": ("maps", "the connected correlations of one run at chosen times; beneath, their light cone"),
    "lattice": ("maps", "the lattice with its site numbers"),
    "profile": ("late_times", "C(r,t) of one run over distance and time"),
    "diffusion": ("late_times", "the energy's spread, with a fit where the run allows one, and its drift"),
    "spectrum": ("spectra", "the spectral function of C(t), with error bands"),
    "structure-factor": ("spectra", "S(q,ω) of one run through the Brillouin zone; beside it, cuts with error bands"),
    "average": ("curves", "the mean over seeds; the band is its standard error plus the runs' own error"),
    "timing": ("resources", "time per layer against χ and against bond count"),
    "memory": ("resources", "predicted against measured memory"),
    "timeline": ("resources", "which rank ran what, when; a spread run is on the rank that led it"),
}
_OF_THE_WORK = ("convergence", "difference", "diagnostics", "timing", "memory", "timeline")
_OF_THE_WEIGHTS = ("lightcone", "spreading")


def needs_refinements(name: str, runs: Sequence[Run]) -> bool:
    """Whether a figure or table shows what only a target's refinements have, and not its answer."""
    return name in _OF_THE_WORK or (name in _OF_THE_WEIGHTS and not any(map(has_weights, without_refinements(runs))))


def figure(name: str, runs: Run | Sequence[Run], *, refinements: bool = False, **options: Any) -> "Figure":
    """Draws the figure `name` of one run or several, and returns it as a matplotlib figure.

    `mpisim plot --help` lists the names. `options` are those of that command, such as `times=[1, 2]`.
    A target is shown by its answer alone, unless `refinements` is set or the figure is about the refinements.
    """
    name = name.replace("_", "-")
    if name not in FIGURES:
        raise InputError(f"unknown figure {name!r}{nearest(name, FIGURES)}")
    require_matplotlib()
    from matplotlib import rc_context

    from mpisim.analysis.figures.style import STYLE

    draw = getattr(import_module(f"mpisim.analysis.figures.{FIGURES[name][0]}"), name.replace("-", "_"))
    if unknown := options.keys() - inspect.signature(draw).parameters.keys():
        raise InputError(f"the {name} figure has no option {min(unknown)}")
    runs = [runs] if isinstance(runs, Run) else list(runs)
    if name == "difference" and len(runs) == 2:  # they may be an outdated run and its twin
        warn_of_outdated(runs)
    else:
        runs = chosen(runs, refinements or needs_refinements(name, runs))
    started = [run for run in runs if run.layers]
    if not started:
        hint = "; --refinements shows a target's runs so far" if any(run.config.target_error for run in runs) else ""
        raise InputError(f"no selected run has a finished layer yet{hint}")
    with rc_context(STYLE):
        drawn: Figure = draw(started, **options)
    return drawn


def save_figure(drawn: "Figure", path: Path) -> None:
    from matplotlib import rc_context

    with rc_context({"pdf.fonttype": 42}):  # journals refuse the default Type 3 fonts
        drawn.savefig(path, dpi=200)


def require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError:
        raise InputError("figures need matplotlib: install mpisim's plot extra, or pip install matplotlib") from None
