"""Figures against the frequency: S(ω) and S(q,ω)."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mpisim.analysis import spectrum as transforms
from mpisim.analysis.figures.captions import add_title, quantity_label, run_title
from mpisim.analysis.figures.key import key_of
from mpisim.analysis.figures.style import checked, having, legend_below, line, panels, require_runs
from mpisim.analysis.wave_vectors import usual_path
from mpisim.run.result import Run

_FAINTEST = 0.005  # of a spectrum's peak; the axis of frequencies ends where nothing is stronger
_FREQUENCIES = 240
_MOST_CUTS = 12


def spectrum(runs: Sequence[Run]) -> Figure:
    runs = having(runs, transforms.has_spectrum, "no selected run has C(t) over any time")
    figure, (axes,) = panels(1, size=(6.2, 3.4))
    key, spectra = key_of(runs), [transforms.spectral_function(run) for run in runs]
    key.add_entries(axes)
    resolutions = [f"{found['resolution']:.2g}" for found in spectra]
    distinct = sorted(set(resolutions), key=float)
    for found, resolution, style in zip(spectra, resolutions, key.styles):
        if len(distinct) > 1 and "label" in style:
            style = style | {"label": f"{style['label']}, resolution {resolution}"}
        _draw_with_band(axes, found["omega"], found["spectrum"], found["spectrum_error"], **style)
    span = distinct[0] if len(distinct) == 1 else f"{distinct[0]} to {distinct[-1]}"
    title = ", ".join(filter(None, [key.title, f"resolution {span}"]))
    highest = max(map(_highest_frequency, spectra))
    axes.set(xlabel="angular frequency ω", ylabel=quantity_label(runs, "S(ω)"), xlim=(0, highest))
    add_title(figure, title)
    legend_below(figure)
    return figure


def structure_factor(runs: Sequence[Run], wave_vectors: Any = None) -> Figure:
    """Draws S(q,ω) along the usual path, and cuts at `wave_vectors`, or else at the path's corners."""
    (run,) = require_runs(runs, 1)
    omega = np.linspace(0, _highest_frequency(transforms.structure_factor(run)), _FREQUENCIES)
    found, (path, corners) = transforms.structure_factor(run, omega), usual_path(run.config)
    name = quantity_label(runs, "S(q,ω)")
    figure, (whole, cuts) = panels(2, size=(4.2, 3.2))

    # A conserved quantity puts a peak at q = 0 that would leave all else dark.
    brightest = np.median(found["spectrum"].max(axis=1)) * 2
    colours = PowerNorm(0.6, 0, min(brightest, found["spectrum"].max()))
    values = np.maximum(found["spectrum"].T, 0)
    mesh = whole.pcolormesh(np.arange(len(path)), omega, values, norm=colours, cmap="inferno", rasterized=True)
    figure.colorbar(mesh, ax=whole, extend="max" if values.max() > brightest else "neither")
    whole.set_xticks(list(corners), list(corners.values()))
    whole.set(title=name, xlabel="wave vector q", ylabel="angular frequency ω", ylim=(0, omega[-1]))

    if wave_vectors is None:
        wave_vectors = np.pi * np.array([0.25, 0.5, 1]) if path.shape[1] == 1 else path[list(corners)[1:]]
    chosen = transforms.structure_factor(run, omega, wave_vectors)
    for index, vector in enumerate(checked(list(chosen["q"]), "no wave vectors", _MOST_CUTS)):
        label = f"q = {_in_units_of_pi(vector)}"
        _draw_with_band(
            cuts, omega, chosen["spectrum"][index], chosen["spectrum_error"][index], label=label, **line(index)
        )
    cuts.set(xlabel="angular frequency ω", ylabel=name, xlim=(0, omega[-1]))
    cuts.legend()
    add_title(figure, f"{run_title(run)}, resolution {found['resolution']:.2g}")
    return figure


def _draw_with_band(axes: Axes, omega: np.ndarray, values: np.ndarray, errors: np.ndarray, **style: Any) -> None:
    axes.plot(omega, values, **style)
    axes.fill_between(omega, values - errors, values + errors, color=style["color"], alpha=0.16, linewidth=0)


def _highest_frequency(found: dict[str, np.ndarray]) -> float:
    omega, spectra = found["omega"], np.atleast_2d(found["spectrum"])
    is_visible = spectra.max(axis=0) >= _FAINTEST * np.median(spectra.max(axis=1))
    return float(min(omega[-1], 1.1 * omega[is_visible].max(initial=omega[1])))


def _in_units_of_pi(vector: np.ndarray) -> str:
    """Spells a wave vector as π/2, or as (0, 0.77π)."""

    def spelled(component: float) -> str:
        fraction = Fraction(component / np.pi).limit_denominator(12)
        if abs(fraction - component / np.pi) > 1e-9:
            return f"{component / np.pi:.3g}π"
        numerator = {0: "0", 1: "π", -1: "−π"}.get(fraction.numerator, f"{fraction.numerator}π")
        return numerator if fraction.denominator == 1 else f"{numerator}/{fraction.denominator}"

    return spelled(float(vector)) if vector.ndim == 0 else f"({', '.join(map(spelled, vector.tolist()))})"
