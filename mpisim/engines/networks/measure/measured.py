"""A network as a run sees it: the engine that evolves it, with the estimators that the settings ask for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.engines.networks.bonds import device_for
from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.error_bars import doubling_measures_truncation
from mpisim.engines.networks.measure.bethe.propagation import bethe_estimate
from mpisim.engines.networks.measure.bethe.retries import PinnedRetry, first_attempt
from mpisim.engines.networks.measure.bethe.traps import TrapDetector
from mpisim.engines.networks.measure.coefficients import coefficients
from mpisim.engines.networks.measure.doubled.doubling import Doubling
from mpisim.engines.networks.measure.doubled.weights import WEIGHT_STATES, corrected_weights
from mpisim.engines.networks.measure.pinned.contraction import contract
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.model.probes import Values
from mpisim.model.problem import Problem

_USEFUL_FIDELITY = 0.5  # below it, truncation swamps the loops that a contraction would add
_TOLERANCE = 1e-4  # of a contraction, where the fidelity says little about the truncation's error
_COARSER_CUTOFF = 30  # round a short loop, a state can matter however small its weight
_NEARLY_PLAIN = 0.99
_COARSE_NAMES = {"c_coarse": "c_boundary", "expectation_coarse": "expectation"}


class MeasuredNetwork(Engine):
    """Some estimators evolve operators of their own, in step with the run's."""

    def __init__(self, engine: NetworkEngine) -> None:
        super().__init__(engine.settings, engine.device)
        self.engine, settings = engine, engine.settings
        self._detector = TrapDetector(settings.graph.has_loops)
        self._doubling = Doubling(settings, engine.device) if settings.doubling_chi else None
        coarse = coarse_settings(settings)
        self._coarse = type(engine)(coarse, device_for(coarse, engine.device), engine.circuit) if coarse else None

    def step(self) -> None:
        self.engine.step()

    def observe(self) -> Values:
        engine, settings = self.engine, self.engine.settings
        if engine.problem.is_density:
            return self._of_density(engine.problem)
        values = engine.observe()
        if engine.problem.starts_as_one_string:
            first = bethe_estimate(engine.bp_network(), settings.damping)
            values |= {"c_bethe_raw": first.value, "bp_sweeps": first.sweeps, "bp_delta": first.delta}
            values["trap"] = self._detector.classify(first, float(values["gate_err"]), float(values["saturation"]))
        values |= _contracted(engine, is_main=True)
        if settings.measure == "bethe":
            return values
        if "weight" in values:
            values["weight_corrected"] = self._corrected(np.asarray(values["weight"]))
        if self._coarse and (settings.problem.has_state or "c_boundary" in values or not settings.graph.has_loops):
            while self._coarse.layer < engine.layer:
                self._coarse.step()
            coarse = _contracted(self._coarse, is_main=False)
            values |= {name: coarse[own] for name, own in _COARSE_NAMES.items() if own in coarse}
        if self._doubling:
            if engine.layer:
                self._doubling.step(engine.layer)
            values |= self._doubling.measure()
        return values

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        return partial(self._of_density, settings.problem)

    def _of_density(self, problem: Problem) -> Values:
        """The spins, and the expectation of this problem's observable."""
        weights = np.array(list(problem.terms.values()))
        dimension = self.engine.settings.boundary_dim
        found = coefficients(self.engine, problem.probes.strings, dimension, _tolerance(self.engine))
        values = self.engine.observe() | problem.probes.values(np.asarray(found.value))
        values["expectation_change"] = found.change * np.abs(weights).sum()
        if self._coarse:
            while self._coarse.layer < self.engine.layer:
                self._coarse.step()
            found = coefficients(self._coarse, list(problem.terms), dimension, _tolerance(self._coarse))
            values["expectation_coarse"] = found.value @ weights
        return values

    def retry(self) -> PinnedRetry:
        return PinnedRetry(self.engine.bp_network())

    def save(self) -> Iterator[tuple[str, Array]]:
        for prefix, part in (("", self.engine), ("doubling/", self._doubling), ("coarse/", self._coarse)):
            yield from ((prefix + name, array) for name, array in (part.save() if part else ()))

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        self.engine.load(saved, prefix)
        if self._doubling:
            self._doubling.load(saved, f"{prefix}doubling/")
        if self._coarse and f"{prefix}coarse/layer" in saved:  # format 1 has none, and it catches up
            self._coarse.load(saved, f"{prefix}coarse/")

    def recall(self, history: Sequence[Values]) -> None:
        for row in (row for row in history if "trap" in row):
            first = first_attempt(self.engine.settings, row)
            self._detector.classify(first, float(row["gate_err"]), float(row["saturation"]))

    def _corrected(self, weights: np.ndarray) -> np.ndarray:
        if not self.engine.settings.graph.has_loops or np.isnan(weights).any():
            return weights
        return corrected_weights(self.engine.operator(WEIGHT_STATES), weights)


def _contracted(engine: NetworkEngine, is_main: bool) -> Values:
    """What the network gives with all its loops. The coarser run needs no quantities by site."""
    settings, problem, probes = engine.settings, engine.problem, engine.problem.probes
    values = _expectation(engine) if problem.has_state else {}
    is_needed = settings.traits.rests_on_boundary or not is_main
    is_wanted = settings.measure == "best" and (is_needed or _lost(engine) < 1 - _USEFUL_FIDELITY)
    if not problem.starts_as_one_string:
        found = coefficients(engine, list(probes.observable), settings.boundary_dim, _tolerance(engine))
        weights = np.array(list(probes.observable.values()))
        values |= {"c_boundary": found.value @ weights, "boundary_change": found.change * np.abs(weights).sum()}
    elif is_wanted and (settings.graph.has_loops or is_needed):
        pinned = engine.pinned(engine.initial_pin)
        found = contract(pinned, settings.boundary_dim, _tolerance(engine), weighted=is_needed)
        values |= {"c_boundary": found.value, "boundary_change": found.change, "boundary_dim": found.dimension}
    if is_main and is_wanted and probes.local_strings:
        found = coefficients(engine, probes.local_strings, correlation_dimension(settings), _tolerance(engine))
        if np.isfinite(found.change):
            values |= probes.local_values(np.asarray(found.value)) | {"correlation_change": found.change}
    return values


def _expectation(engine: NetworkEngine) -> Values:
    pinned, scale = engine.pinned(engine.problem.spins.__getitem__), engine.problem.scale
    found = contract(pinned, engine.settings.boundary_dim, _settled(engine), weighted=True)
    return {"expectation": scale * found.value, "expectation_change": abs(scale) * found.change}


def correlation_dimension(settings: NetworkSettings) -> int:
    """Half the D of C(t): C(r,t) needs every row and several pins, and the cost goes as D⁶."""
    return max(2, settings.boundary_dim // 2)


def _tolerance(engine: NetworkEngine) -> float:
    """A contraction need not be much better than the truncation."""
    if engine.keeps_scale:
        return max(_settled(engine), min(_TOLERANCE, _lost(engine) ** 0.5))
    return float(np.exp(engine.log_scale)) * max(_settled(engine), 10 * _lost(engine) ** 2)


def _settled(engine: NetworkEngine) -> float:
    return 100 * float(np.finfo(engine.dtype).eps)


def _lost(engine: NetworkEngine) -> float:
    return -float(np.expm1(engine.log_fidelity))


def coarse_settings(settings: NetworkSettings) -> NetworkSettings | None:
    """The same run at half the χ, whose distance from it measures what truncation does."""
    if settings.measure == "bethe" or doubling_measures_truncation(settings):
        return None
    coarse = replace(settings, chi=max(1, settings.chi // 2), cutoff=min(0.5, _COARSER_CUTOFF * settings.least_cutoff))
    # BP after noise gives a state that only circles a loop no weight, so any χ drops it. Reweighting skips BP.
    if settings.reweight == 1 and settings.circuit.is_noisy:
        return replace(coarse, reweight=_NEARLY_PLAIN, qr="gram")
    return coarse
