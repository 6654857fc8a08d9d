"""The spectral function of C(t)."""

from collections.abc import Sequence

import numpy as np

from mpisim.analysis.choice import warn_of_outdated
from mpisim.common.errors import InputError
from mpisim.run.result import Run

_WIDTHS = 3  # the run lasts this many widths of the window, which is then down to 1%
_POINTS_PER_WIDTH = 4


def spectral_function(run: Run, frequencies: Sequence[float] | None = None) -> dict[str, np.ndarray]:
    """S(ω) = ∫ C(|t|)·exp(iωt - t²σ²/2) dt, with σ = 3/T for a run to time T, so that ∫ S dω/2π = C(0).

    That is the true spectrum, broadened by a Gaussian of width σ. `frequencies` are angular, and by default go from 0
    to π/dt. Returns `omega`, `spectrum`, `spectrum_error` (the most that `c_error` allows) and `resolution` (σ).
    """
    time, dt = np.abs(run["time"]), abs(run.config.dt)
    if run.layers < 2 or not dt:
        raise InputError(f"run {run.index} has no spectrum: it spans no time")
    warn_of_outdated([run])
    resolution = _WIDTHS / time[-1]
    points = min(2000, int(_POINTS_PER_WIDTH * np.pi / dt / resolution)) + 1
    omega = np.linspace(0, np.pi / dt, points) if frequencies is None else np.asarray(frequencies, float)
    weights = np.where(time > 0, 2 * dt, dt) * np.exp(-((time * resolution) ** 2) / 2)
    spectrum, error = np.zeros(len(omega)), np.zeros(len(omega))
    for index, frequency in enumerate(omega):
        kernel = weights * np.cos(frequency * time)
        spectrum[index], error[index] = kernel @ run["c"], np.abs(kernel) @ run["c_error"]
    return {"omega": omega, "spectrum": spectrum, "spectrum_error": error, "resolution": np.array(resolution)}
