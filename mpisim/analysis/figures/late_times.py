"""Figures of transport: C(r,t) and the energy's spread."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpisim.analysis import transport
from mpisim.analysis.figures.captions import add_title, captions, quantity_label, run_title
from mpisim.analysis.figures.style import checked, legend_below, panels, require_runs, run_styles, time_label
from mpisim.analysis.runs import layer_at
from mpisim.common.text import with_error
from mpisim.run.result import Run

_FAINTEST = 1e-4
_CUTS = 5


def profile(runs: Sequence[Run], times: Sequence[float] | None = None) -> Figure:
    (run,) = require_runs(runs, 1)
    found = transport.correlation_profile(run)
    layers = int(np.flatnonzero(np.isfinite(found["correlation"]).all(axis=1))[-1]) + 1
    visible = np.flatnonzero(np.nanmax(np.abs(found["correlation"]), axis=0) > _FAINTEST)[-1] + 2
    time, distance, values = run["time"][:layers], found["distance"][:visible], found["correlation"][:layers, :visible]
    figure, (whole, cuts) = panels(2, size=(4.2, 3.2))

    colours = SymLogNorm(_FAINTEST * 10, vmin=-1, vmax=1)
    mesh = whole.pcolormesh(distance, time, values, norm=colours, cmap="RdBu_r", shading="nearest", rasterized=True)
    figure.colorbar(mesh, ax=whole, label=quantity_label(runs, "correlation"))
    whole.set(xlabel="distance r (bonds)", ylabel=time_label(runs))

    evenly = np.linspace(0, layers - 1, _CUTS + 1)[1:].round().astype(int).tolist()
    chosen = list(dict.fromkeys(evenly if times is None else [layer_at(run, t) for t in times]))
    for layer, shade in zip(chosen, np.linspace(0, 0.85, len(chosen))):
        label = f"t = {run['time'][layer]:.4g}"
        cut, bars = found["correlation"][layer, :visible], found["error"][layer, :visible]
        cuts.errorbar(distance, cut, bars, fmt="o-", color=colormaps["viridis"](shade), capsize=2, label=label)
    cuts.set(xlabel="distance r (bonds)", ylabel="C(r,t), mean over the sites at r")
    cuts.legend()
    for axes in (whole, cuts):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_title(figure, run_title(run))
    return figure


def diffusion(runs: Sequence[Run], window: Sequence[float] | None = None) -> Figure:
    runs = checked([run for run in runs if transport.has_energy(run)], "no selected run has an energy density")
    figure, (spreads, drifts) = panels(2, size=(4.2, 3.0))
    title, legends = captions(runs)
    for run, fit, label, style in zip(runs, transport.diffusion(runs, window), legends, run_styles(runs)):
        time, variance = np.abs(run["time"]), transport.energy_spread(run)["variance"]
        if np.isfinite(fit["diffusion"]):
            result = f"D = {with_error(fit['diffusion'], fit['diffusion_error'])}"
            if transport.NOT_DIFFUSIVE in fit["note"]:
                result = "not diffusive"
            label = f"{label}: {result}" if label else result
            fitted = (time >= fit["t_from"]) & (time <= fit["t_to"])
            straight = np.polyval(np.polyfit(time[fitted], variance[fitted], 1), time[fitted])
            spreads.plot(time[fitted], straight, color=style["color"], linewidth=8, alpha=0.25)
            spreads.set_title("the broad, faint line is the fit")
        spreads.plot(time, variance, label=label, **style)
        drifts.plot(time, run["energy_drift"], **style)
    spreads.set(xlabel=time_label(runs), ylabel="⟨r²⟩ of the energy (bonds²)")
    drifts.set(xlabel=time_label(runs), ylabel="energy drift")
    add_title(figure, title)
    legend_below(figure)
    return figure
