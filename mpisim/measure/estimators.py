"""Runs the estimators that a configuration asks for on the present layer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisim.devices import Array
from mpisim.engines import NetworkEngine
from mpisim.engines.base import SavedArrays, Values
from mpisim.measure.best import rounding_error
from mpisim.measure.bethe.propagation import bethe_estimate
from mpisim.measure.correlation import measure_correlation
from mpisim.measure.doubled.doubling import Doubling
from mpisim.measure.doubled.weights import WEIGHT_STATES, corrected_weights
from mpisim.measure.pinned.contraction import Contraction, contract
from mpisim.model.paulis import state_vector
from mpisim.settings.config import Config

_USEFUL_FIDELITY = 0.5  # below it, truncation swamps the loops that a contraction would add
_REWEIGHTED_TOLERANCE = 1e-4  # of a contraction; there the fidelity says little about the truncation's error


class Estimators:
    """Some of them evolve operators of their own, in step with the run's."""

    def __init__(self, engine: NetworkEngine) -> None:
        self.engine, config = engine, engine.config
        self._doubling = Doubling(config, engine.device) if config.doubling_chi else None
        coarse = coarse_config(config)
        self._coarse = type(engine)(coarse, engine.device, engine.circuit) if coarse else None

    def measure(self) -> Values:
        engine, config = self.engine, self.engine.config
        values = engine.observe()
        first = bethe_estimate(engine.device, engine.bp_network(), config.damping)
        values |= {"c_bethe_raw": first.value, "bp_sweeps": first.sweeps, "bp_delta": first.delta}
        if config.state:
            found = _expectation(engine)
            error = found.change + np.sqrt(_lost(engine)) + rounding_error(config, engine.layer)
            values |= {"expectation": found.value, "expectation_error": error}
        if config.measure == "bethe":
            return values
        if _lost(engine) < 1 - _USEFUL_FIDELITY:
            values |= measure_correlation(engine, _tolerance(engine))
            if config.graph.has_loops:
                found = _overlap(engine)
                values |= {"c_boundary": found.value, "boundary_change": found.change, "boundary_dim": found.dimension}
        if "weight" in values:
            values["weight_corrected"] = self._corrected(np.asarray(values["weight"]))
        if self._coarse:
            values |= self._measure_coarse(self._coarse)
        if self._doubling:
            if engine.layer:
                self._doubling.step()
            values |= self._doubling.measure()
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        for prefix, part in (("doubling/", self._doubling), ("coarse/", self._coarse)):
            yield from ((prefix + name, array) for name, array in (part.save() if part else ()))

    def load(self, saved: SavedArrays) -> None:
        if self._doubling:
            self._doubling.load(saved, "doubling/")
        if self._coarse and "coarse/layer" in saved:
            self._coarse.load(saved, "coarse/")

    def _corrected(self, weights: np.ndarray) -> np.ndarray:
        if not self.engine.config.graph.has_loops or np.isnan(weights).any():
            return weights
        return corrected_weights(self.engine.device, self.engine.operator(WEIGHT_STATES), weights)

    def _measure_coarse(self, coarse: NetworkEngine) -> Values:
        while coarse.layer < self.engine.layer:
            coarse.step()
        values: Values = {"c_coarse": _overlap(coarse).value}
        if coarse.config.state:
            values["expectation_coarse"] = _expectation(coarse).value
        return values


def _overlap(engine: NetworkEngine) -> Contraction:
    pinned, dimension = engine.pinned(engine.initial_pin), engine.config.boundary_dim
    return contract(engine.device, pinned, dimension, _tolerance(engine), weighted=engine.is_reweighted)


def _expectation(engine: NetworkEngine) -> Contraction:
    state = state_vector(str(engine.config.state))
    pinned = engine.pinned(lambda site: state)
    return contract(engine.device, pinned, engine.config.boundary_dim, _settled(engine), weighted=engine.is_reweighted)


def _tolerance(engine: NetworkEngine) -> float:
    """A contraction need not be much better than the truncation."""
    if engine.is_reweighted:
        return max(_settled(engine), min(_REWEIGHTED_TOLERANCE, _lost(engine) ** 0.5))
    return float(np.exp(engine.log_scale)) * max(_settled(engine), 10 * _lost(engine) ** 2)


def _settled(engine: NetworkEngine) -> float:
    return 100 * float(np.finfo(engine.dtype).eps)


def _lost(engine: NetworkEngine) -> float:
    return -float(np.expm1(engine.log_fidelity))


def coarse_config(config: Config) -> Config | None:
    """The same run at half the χ, whose distance from it measures what truncation does. Doubling is the other way."""
    if config.reweight == 1 or config.measure == "bethe":
        return None
    return replace(config, chi=max(1, config.chi // 2))
