"""Zero-noise extrapolation: runs that differ only in their noise scale, continued to the scale 0.

The fit is a polynomial through all of them, as in Richardson extrapolation. Its value at 0 is a weighted sum of theirs,
so their bars carry over with the sizes of the same weights. What the fit lacks is judged by how far it moves without
the largest scale. But all fits agree on a signal that noise has wiped out. So the bar grows as the error would for a
signal that falls exponentially with the scale, at the fastest rate that the noise or the runs suggest.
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
_STRONG = 1 / 4  # noise that leaves less of the signal
_UNRESOLVED = 1e-9  # a change between fits that is smaller, as a share of the signal, may be rounding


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
        ordered = sorted(group, key=lambda run: (run.layers, run.config.max_terms))
        longest = {run.config.noise_scale: run for run in ordered}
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


def require_curves(runs: Sequence[Run], quantity: str | None) -> None:
    """Raises unless the runs give an extrapolation that a table or a figure can show against time."""
    names = _quantities(quantity)
    if any(QUANTITIES[name].axis for name in names):
        raise InputError(f"quantity: {quantity} is by site or attempt; for a map, call mpisim.analysis.zero_noise")
    if not (sets := scale_sets(runs)):
        raise InputError(NO_SCALES)
    if not any(all(has_values(run, name) for run in noisy) for noisy in sets for name in names):
        hint = "; it needs a --state" if quantity == "expectation" else ""
        raise InputError(f"quantity: the runs with scaled noise have no {' or '.join(names)}{hint}")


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
    bars = np.array([_bars(run, quantity)[:layers] for run in runs])
    weights = _weights(scales)
    value = np.tensordot(weights, values, 1)
    run_error = np.tensordot(np.abs(weights), bars, 1)
    fit_change = _fit_change(scales, values)

    offset = problem.offset * QUANTITIES[quantity].has_offset
    left = np.fmin(_left_by_noise(runs[0])[:layers], _left_in_runs(scales, values - offset, bars))
    so_far = np.fmax.accumulate(fit_change)  # a change can pass through zero where the error does not
    error = ((run_error + so_far).T * _gain(scales, left)).T
    largest = problem.largest(quantity) if quantity in ("c", "expectation") else 1.0
    error = np.minimum(error, largest + np.abs(value - offset))  # the true value is within its range

    time, warning = runs[0]["time"][:layers], ""
    if (is_strong := left < _STRONG).any():
        warning = f"from t={time[is_strong.argmax()]:.4g} even the lowest scale may leave under a quarter of the signal"
    row: Row = {"scales": scales, "weights": weights.tolist(), "warning": warning, "time": time}
    return row | {"value": value, "error": error, "run_error": run_error, "fit_change": fit_change}


def _fit_change(scales: Sequence[float], values: np.ndarray) -> np.ndarray:
    """How far the value at 0 moves if the largest scale is left out."""
    return np.asarray(np.abs(np.tensordot(_weights(scales) - np.append(_weights(scales[:-1]), 0), values, 1)))


def _gain(scales: Sequence[float], left: np.ndarray) -> np.ndarray:
    """One more than the fit's error over its change, for an exponential of which the lowest scale leaves so much.

    For the scales 1, 2, 3 and so on that is 1/left. It is more where the largest scale is too far off to say much.
    """
    signals = np.maximum(left, 1e-100) ** (np.array(scales)[:, None] / scales[0])
    change = np.maximum(_fit_change(scales, signals), _UNRESOLVED * signals[0])
    return np.asarray(1 + np.abs(1 - _weights(scales) @ signals) / change)


def _left_by_noise(run: Run) -> np.ndarray:
    """At each layer, what the noise has left of a string as long as the observable's, or of O(t) if that is less."""
    problem = run.config.problem
    sites = max(2, *map(len, problem.terms))  # the first gate on a bond makes one site two
    return np.asarray(np.fmin(_survival(problem) ** (sites * np.arange(run.layers)), run["noise_norm"]))


def _left_in_runs(scales: Sequence[float], signals: np.ndarray, bars: np.ndarray) -> np.ndarray:
    """At each layer, the most that the lowest scale can have left, to judge by how much less the next one leaves."""
    bars = np.nan_to_num(bars)
    lowest, second = np.abs(signals[0]) - bars[0], np.abs(signals[1]) + bars[1]
    left = np.ones(len(lowest))
    for layer in range(1, len(left)):
        lately = slice((layer + 1) // 2, layer + 1)  # since a signal can pass through zero
        if second[lately].max() < lowest[lately].max():
            left[layer] = second[lately].max() / lowest[lately].max()
    return np.asarray(left ** (scales[0] / (scales[1] - scales[0])))


def _survival(problem: Problem) -> float:
    """The least factor that one layer's noise puts on the X, Y or Z of any one site."""
    factors = np.ones((problem.graph.size, 4))
    for gate in problem.circuit.gates:
        if not isinstance(gate, Rotation):
            by_paulis = gate.matrix.diagonal().reshape(4, -1)  # as [first site, any second site]
            for site, own in zip(sites_of(gate), (by_paulis[:, IDENTITY], by_paulis[IDENTITY])):
                factors[site] *= own
    return float(factors.min())
