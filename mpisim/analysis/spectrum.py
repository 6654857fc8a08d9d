"""The spectral function of C(t), and the dynamical structure factor of C(r,t).

Both are Fourier transforms over a finite time T. A Gaussian window ends the signal smoothly, so each is the true
spectrum broadened by a Gaussian, without the ringing of a sharp end.
"""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from mpisim.analysis.choice import warn_of_outdated
from mpisim.analysis.runs import has_values
from mpisim.analysis.wave_vectors import checked_vectors, has_geometry, phases, usual_path
from mpisim.common.errors import InputError
from mpisim.model.paulis import X, Y, Z
from mpisim.run.result import Run
from mpisim.settings.config import Config

_WIDTHS = 3  # the run lasts this many widths of the window, which is then down to 1%
_POINTS_PER_WIDTH = 4
_LARGEST_AT_THE_LIMIT = 0.02  # of S at ω = π/dt, as a share of the most that it could be
_TIME_REVERSALS = ({X}, {Y}, {Z}, {X, Y, Z})  # the Paulis whose sign each one turns


def spectral_function(run: Run, frequencies: ArrayLike | None = None) -> dict[str, np.ndarray]:
    """S(ω) = ∫ C(|t|)·exp(iωt - t²σ²/2) dt, with σ = 3/T for a run to time T, so that ∫ S dω/2π = C(0).

    That is the true spectrum, broadened by a Gaussian of width σ. `frequencies` are angular, and by default go from 0
    to π/dt. Returns `omega`, `spectrum`, `spectrum_error` (the most that `c_error` allows) and `resolution` (σ).
    """
    omega, weights, resolution = _window(run, run.layers, frequencies)
    spectrum, error = np.zeros(len(omega)), np.zeros(len(omega))
    for index, frequency in enumerate(omega):
        kernel = weights * np.cos(frequency * run["time"])
        spectrum[index], error[index] = kernel @ run["c"], np.abs(kernel) @ run["c_error"]
    return {"omega": omega, "spectrum": spectrum, "spectrum_error": error, "resolution": np.array(resolution)}


def structure_factor(
    run: Run, frequencies: ArrayLike | None = None, wave_vectors: ArrayLike | None = None
) -> dict[str, np.ndarray]:
    """S(q,ω) = Σ_r ∫ ⟨P_r(t)·P_0⟩·exp(iωt - iq·r - t²σ²/2) dt at infinite temperature, from the run's C(r,t).

    The observable P is on one site, which stands for all: so the lattice should look the same from every site, as far
    as C(r,t) reaches. σ = 3/T and `frequencies` are as in `spectral_function`, where T is the last time with C(r,t).
    `wave_vectors` are in radians per bond: numbers on a chain, and else vectors in the order of the grid's lengths. By
    default they go from 0 to 2π, or along the usual path through the Brillouin zone, such as Γ X M Γ.

    Returns `q`, `omega` and `resolution` (σ), and as [q, omega] `spectrum` and `spectrum_error`. That is the most that
    `correlation_error` allows, plus what the window would still have taken in after T.
    """
    config, layers = run.config, _layers_with_correlation(run)
    if run.layers and not layers:
        cause = "it needs a one-site observable in the Heisenberg picture, no schedule, and not --measure bethe"
        raise InputError(f"run {run.index} has no C(r,t): {cause}")
    omega, weights, resolution = _window(run, layers, frequencies)
    vectors = usual_path(config)[0] if wave_vectors is None else checked_vectors(config, wave_vectors)
    by_site = phases(config, vectors)
    if _is_reciprocal(config):
        by_site = by_site.real  # the sines cancel in the mean over sources, so one source's would be spurious
    by_time = weights * np.exp(1j * np.outer(omega, run["time"][:layers]))
    # The run evolves the source, so r = -d. The real part adds the negative times, since C(d,-t) = C(-d,t).
    waves = by_site @ run["correlation"][:layers].T
    spectrum = (waves @ by_time.T).real
    error = _largest_error(by_site, run["correlation_error"][:layers], by_time) + _beyond_the_end(waves, resolution)
    found = {"q": vectors[:, 0] if vectors.shape[1] == 1 else vectors, "omega": omega}
    return found | {"spectrum": spectrum, "spectrum_error": error, "resolution": np.array(resolution)}


def has_spectrum(run: Run) -> bool:
    return run.layers > 1 and bool(run.config.dt) and has_values(run, "c")


def has_structure_factor(run: Run) -> bool:
    return _layers_with_correlation(run) > 1 and bool(run.config.dt) and has_geometry(run.config)


def _layers_with_correlation(run: Run) -> int:
    """A tensor network's C(r,t) may end before the run does."""
    return int(np.isfinite(run["correlation"]).all(axis=1).cumprod().sum())


def _window(run: Run, layers: int, frequencies: ArrayLike | None) -> tuple[np.ndarray, np.ndarray, float]:
    """The frequencies, each layer's weight in an integral over both signs of t, and the window's width in ω."""
    time, dt = np.abs(run["time"][:layers]), abs(run.config.dt)
    if layers < 2 or not dt:
        raise InputError(f"run {run.index} has no spectrum: it spans no time")
    warn_of_outdated([run])
    resolution = _WIDTHS / time[-1]
    points = min(2000, int(_POINTS_PER_WIDTH * np.pi / dt / resolution)) + 1
    omega = np.linspace(0, np.pi / dt, points) if frequencies is None else np.array(frequencies, float, ndmin=1)
    weights = np.where(time > 0, 2 * dt, dt) * np.exp(-((time * resolution) ** 2) / 2)
    _warn_of_aliasing(run, omega, weights)
    return omega, weights, resolution


def _warn_of_aliasing(run: Run, omega: np.ndarray, weights: np.ndarray) -> None:
    """Rows that lie dt apart cannot tell ω from 2π/dt - ω. For a circuit that is the physics, and no fault."""
    if run.config.gates:
        return
    limit = np.pi / abs(run.config.dt)
    resolved = f"dt = {run.config.dt:g} resolves frequencies up to π/dt = {limit:.4g}"
    if (np.abs(omega) > limit * (1 + 1e-6)).any():
        warnings.warn(f"{resolved}. Beyond that, the spectrum only repeats that of lower ones", stacklevel=4)
    terms = weights * run["c"][: len(weights)]
    at_the_limit = terms[::2].sum() - terms[1::2].sum()
    if run.config.continuous and abs(at_the_limit) > _LARGEST_AT_THE_LIMIT * np.abs(terms).sum():
        folded = "The spectrum reaches that far, and what lies beyond is folded back, outside the error bar"
        warnings.warn(f"{resolved}. {folded}. Take a smaller --dt", stacklevel=4)


def _beyond_the_end(waves: np.ndarray, resolution: float) -> np.ndarray:
    """What the window's tail could add, as [q, 1], if each wave of [q, t] stays as strong as in the run's last half."""
    area = math.sqrt(2 * math.pi) / resolution * math.erfc(_WIDTHS / math.sqrt(2))
    return np.asarray(area * np.abs(waves[:, waves.shape[1] // 2 :]).max(axis=1, keepdims=True))


def _is_reciprocal(config: Config) -> bool:
    """Whether some reversal of time keeps the Hamiltonian, so that S(-q,ω) = S(q,ω)."""
    strings = [string for string, weight in config.problem.energy.terms.items() if weight]

    def keeps(turned: set[int]) -> bool:
        return all(sum(pauli in turned for _, pauli in string) % 2 == 0 for string in strings)

    return any(map(keeps, _TIME_REVERSALS))


def _largest_error(by_site: np.ndarray, bars: np.ndarray, by_time: np.ndarray) -> np.ndarray:
    """The change of S if each C(r,t) errs by its bar, with the worst sign. The cosines and sines are bounded apart."""
    of_cosines = np.abs(by_site.real) @ bars.T @ np.abs(by_time.real).T
    of_sines = np.abs(by_site.imag) @ bars.T @ np.abs(by_time.imag).T
    return np.asarray(of_cosines + of_sines)
