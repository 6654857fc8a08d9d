"""Zero-noise extrapolation: runs that differ only in their noise scale, continued to the scale 0.

The fit is a polynomial through all of them, as in Richardson extrapolation. Its value at 0 is a weighted sum of theirs,
so their bars carry over with the sizes of the same weights. What the fit lacks is judged by how far it moves without
the largest scale. But all fits agree on a signal that noise has wiped out. Where the signal is x to the power of the
scale, the error is about that change over x, and x is taken to be what the noise leaves of a string on two sites.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from mpisim.analysis.choice import chosen, warn_of_outdated, without_superseded
from mpisim.analysis.runs import grouped, has_values, known_quantity
from mpisim.common.errors import InputError
from mpisim.common.quantities import QUANTITIES
from mpisim.common.text import Row
from mpisim.model.gates import Rotation, sites_of
from mpisim.model.paulis import IDENTITY
from mpisim.model.problem import Problem
from mpisim.run.labels import group_labels
from mpisim.run.result import Run
from mpisim.settings.config import METHOD_SETTINGS, Config
from mpisim.settings.parsing import NOISE_CHANNELS

NO_SCALES = "this needs noisy runs that differ only in their noise scale, as from --dephasing 0.01 --noise-scale 1 2 3"
_STRONG = 1 / 2  # noise that leaves less of one spin


def zero_noise(results: Sequence[Run], quantity: str | None = None, *, refinements: bool = False) -> list[Row]:
    """One row for each set of noisy runs that differ only in `noise_scale`, and for each of `c` and `expectation`.

    `quantity` may name any one instead, also one by site. A row has `settings`, `quantity`, the `scales`, their
    `weights` and a `warning`. Its arrays cover the layers that all its runs have: `time`, the extrapolated `value`, and
    its bar `error`. That rests on `run_error`, the runs' own bars carried through, and on `fit_change`, how far the
    value moves if the largest scale is left out. `noiseless` and `noiseless_error` are those of the best run without
    noise, which takes no part in the fit, or else NaN. A target's refinements are used only with `refinements`.
    """
    names = _quantities(quantity)
    candidates = [run for run in without_superseded(results) if refinements or not run.is_refinement]
    sets = scale_sets(chosen((run for run in results if run.config.problem.noise), refinements))
    rows = []
    for runs, label in zip(sets, group_labels(sets, hidden=("noise_scale",))):
        for name in (name for name in names if all(has_values(run, name) for run in runs)):
            row: Row = {"settings": label, "quantity": name} | _extrapolated(runs, name)
            rows.append(row | _beside(noiseless_twin(runs[0], candidates, name), name, row["value"].shape))
    return rows


def scale_sets(runs: Iterable[Run]) -> list[list[Run]]:
    """The sets of two or more noisy runs that differ only in their scale, the lowest first."""
    sets = []
    for group in grouped((run for run in runs if run.config.problem.noise), ("noise_scale", "steps", "max_terms")):
        longest = {run.config.noise_scale: run for run in sorted(group, key=lambda run: run.layers)}
        if len(longest) > 1:
            sets.append([longest[scale] for scale in sorted(longest)])
    return sets


def noiseless_twin(noisy: Run, runs: Iterable[Run], quantity: str) -> Run | None:
    """The run that gives this quantity of the same model without noise: for longest, and then with the smallest bar."""

    def merit(run: Run) -> tuple[float, float]:
        bars = _bars(run, quantity)[: noisy.layers]
        return len(bars), -float(np.nan_to_num(bars, nan=np.inf, posinf=np.inf).max())

    model = _noiseless_model(noisy.config, quantity)
    twins = [run for run in runs if _noiseless_model(run.config, quantity) == model and not run.config.problem.noise]
    return max((run for run in twins if run.layers and has_values(run, quantity)), key=merit, default=None)


def with_noiseless_twins(selected: Sequence[Run], runs: Sequence[Run], quantity: str | None = None) -> list[Run]:
    """The selected runs, and those among `runs` that their extrapolations are to be set beside."""
    twins = [noiseless_twin(first, runs, name) for first, *_ in scale_sets(selected) for name in _quantities(quantity)]
    return list(dict.fromkeys([*selected, *filter(None, twins)]))


def require_by_layer(quantity: str | None) -> None:
    """For a table or a figure against time."""
    if any(QUANTITIES[name].axis for name in _quantities(quantity)):
        raise InputError(f"quantity: {quantity} is by site or attempt; for a map, call mpisim.analysis.zero_noise")


def _quantities(given: str | None) -> list[str]:
    return [known_quantity(given)] if given else ["c", "expectation"]


def _noiseless_model(config: Config, quantity: str) -> Config:
    """The settings that the quantity's true value without noise depends on."""
    ignored = (*NOISE_CHANNELS, "noise_scale", *METHOD_SETTINGS, "engine", "steps", "picture", "connected")
    return replace(config.with_defaults(ignored), state=config.state if QUANTITIES[quantity].of_state else None)


def _beside(noiseless: Run | None, quantity: str, shape: tuple[int, ...]) -> Row:
    values, bars = np.full((2, *shape), np.nan)
    if noiseless:
        warn_of_outdated([noiseless])
        layers = min(noiseless.layers, shape[0])
        values[:layers], bars[:layers] = noiseless[quantity][:layers], _bars(noiseless, quantity)[:layers]
    return {"noiseless": values, "noiseless_error": bars}


def _bars(run: Run, quantity: str) -> np.ndarray:
    return run.table.get(f"{quantity}_error", np.full(run[quantity].shape, np.nan))[: run.layers]


def _weights(scales: Sequence[float]) -> np.ndarray:
    """Lagrange's, which give a polynomial's value at 0 from its values at these scales."""
    return np.array([prod(other / (other - own) for other in scales if other != own) for own in scales])


def _extrapolated(runs: Sequence[Run], quantity: str) -> Row:
    problem, scales = runs[0].config.problem, [run.config.noise_scale for run in runs]
    layers = min(run.layers for run in runs)
    values = np.array([run[quantity][:layers] for run in runs], float)
    weights, without_largest = _weights(scales), np.append(_weights(scales[:-1]), 0)
    value = np.tensordot(weights, values, 1)
    run_error = np.tensordot(np.abs(weights), [_bars(run, quantity)[:layers] for run in runs], 1)
    fit_change = np.abs(np.tensordot(weights - without_largest, values, 1))

    survival = np.maximum(_survival(problem) ** np.arange(layers), 1e-100)
    so_far = np.fmax.accumulate(fit_change)  # a change can pass through zero where the error does not
    fit_error = (so_far.T / survival**2).T
    largest = problem.largest(quantity) if quantity in ("c", "expectation") else 1.0
    offset = problem.offset * QUANTITIES[quantity].has_offset
    error = np.minimum(run_error + fit_error, largest + np.abs(value - offset))  # the true value is within its range

    time, warning = runs[0]["time"][:layers], ""
    if (is_strong := survival < _STRONG).any():
        warning = f"from t={time[is_strong.argmax()]:.4g} the noise halves a spin even at the lowest scale"
    row: Row = {"scales": scales, "weights": weights.tolist(), "warning": warning, "time": time}
    return row | {"value": value, "error": error, "run_error": run_error, "fit_change": fit_change}


def _survival(problem: Problem) -> float:
    """The least factor that one layer's noise puts on the X, Y or Z of any one site."""
    factors = np.ones((problem.graph.size, 4))
    for gate in problem.circuit.gates:
        if not isinstance(gate, Rotation):
            by_paulis = gate.matrix.diagonal().reshape(4, -1)  # as [first site, any second site]
            for site, own in zip(sites_of(gate), (by_paulis[:, IDENTITY], by_paulis[IDENTITY])):
                factors[site] *= own
    return float(factors.min())
