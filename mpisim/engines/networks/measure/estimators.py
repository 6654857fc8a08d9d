"""Runs the estimators that a configuration asks for on the present layer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import SavedArrays
from mpisim.model.probes import Values
from mpisim.engines.networks.bonds import device_for
from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.error_bars import doubling_measures_truncation
from mpisim.engines.networks.measure.bethe.propagation import bethe_estimate
from mpisim.engines.networks.measure.coefficients import coefficients
from mpisim.engines.networks.measure.doubled.doubling import Doubling
from mpisim.engines.networks.measure.doubled.weights import WEIGHT_STATES, corrected_weights
from mpisim.engines.networks.measure.pinned.contraction import contract
from mpisim.settings.config import Config

_USEFUL_FIDELITY = 0.5  # below it, truncation swamps the loops that a contraction would add
_TOLERANCE = 1e-4  # of a contraction, where the fidelity says little about the truncation's error
_COARSER_CUTOFF = 30  # round a short loop, a state can matter however small its weight
_NEARLY_PLAIN = 0.99
_COARSE_NAMES = {"c_coarse": "c_boundary", "expectation_coarse": "expectation"}


class Estimators:
    """Some of them evolve operators of their own, in step with the run's."""

    def __init__(self, engine: NetworkEngine) -> None:
        self.engine, config = engine, engine.config
        self._doubling = Doubling(config, engine.device) if config.doubling_chi else None
        coarse = coarse_config(config)
        self._coarse = type(engine)(coarse, device_for(coarse, engine.device), engine.circuit) if coarse else None

    def observe(self) -> Values:
        engine, config = self.engine, self.engine.config
        values = engine.observe()
        if engine.problem.starts_as_one_string:
            first = bethe_estimate(engine.bp_network(), config.damping)
            values |= {"c_bethe_raw": first.value, "bp_sweeps": first.sweeps, "bp_delta": first.delta}
        values |= _contracted(engine, is_main=True)
        if config.measure == "bethe":
            return values
        if "weight" in values:
            values["weight_corrected"] = self._corrected(np.asarray(values["weight"]))
        if self._coarse and (config.state or "c_boundary" in values or not config.graph.has_loops):
            while self._coarse.layer < engine.layer:
                self._coarse.step()
            coarse = _contracted(self._coarse, is_main=False)
            values |= {name: coarse[own] for name, own in _COARSE_NAMES.items() if own in coarse}
        if self._doubling:
            if engine.layer:
                self._doubling.step()
            values |= self._doubling.measure()
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        for prefix, part in (("", self.engine), ("doubling/", self._doubling), ("coarse/", self._coarse)):
            yield from ((prefix + name, array) for name, array in (part.save() if part else ()))

    def load(self, saved: SavedArrays, prefix: str) -> None:
        self.engine.load(saved, prefix)
        if self._doubling:
            self._doubling.load(saved, f"{prefix}doubling/")
        if self._coarse and f"{prefix}coarse/layer" in saved:  # format 1 has none, and it catches up
            self._coarse.load(saved, f"{prefix}coarse/")

    def _corrected(self, weights: np.ndarray) -> np.ndarray:
        if not self.engine.config.graph.has_loops or np.isnan(weights).any():
            return weights
        return corrected_weights(self.engine.operator(WEIGHT_STATES), weights)


def _contracted(engine: NetworkEngine, is_main: bool) -> Values:
    """What the network gives with all its loops. The coarser run needs no quantities by site."""
    config, problem, probes = engine.config, engine.problem, engine.problem.probes
    if problem.is_density:
        strings = probes.strings if is_main else list(probes.observable)
        found = coefficients(engine, strings, config.boundary_dim, _tolerance(engine))
        weights = np.array(list(problem.terms.values()))
        values = probes.values(np.asarray(found.value)) if is_main else {"expectation": found.value @ weights}
        return values | {"expectation_change": found.change * np.abs(weights).sum()}

    values = _expectation(engine) if problem.has_state else {}
    is_wanted = config.measure == "best" and (engine.keeps_scale or not is_main or _lost(engine) < 1 - _USEFUL_FIDELITY)
    if not problem.starts_as_one_string:
        found = coefficients(engine, list(probes.observable), config.boundary_dim, _tolerance(engine))
        weights = np.array(list(probes.observable.values()))
        values |= {"c_boundary": found.value @ weights, "boundary_change": found.change * np.abs(weights).sum()}
    elif is_wanted and (config.graph.has_loops or engine.keeps_scale or not is_main):
        pinned = engine.pinned(engine.initial_pin)
        is_weighted = engine.keeps_scale or not is_main
        found = contract(pinned, config.boundary_dim, _tolerance(engine), is_weighted)
        values |= {"c_boundary": found.value, "boundary_change": found.change, "boundary_dim": found.dimension}
    if is_main and is_wanted and probes.local_strings:
        found = coefficients(engine, probes.local_strings, correlation_dimension(config), _tolerance(engine))
        if np.isfinite(found.change):
            values |= probes.local_values(np.asarray(found.value)) | {"correlation_change": found.change}
    return values


def _expectation(engine: NetworkEngine) -> Values:
    pinned, scale = engine.pinned(engine.problem.spins.__getitem__), engine.problem.scale
    found = contract(pinned, engine.config.boundary_dim, _settled(engine), weighted=True)
    return {"expectation": scale * found.value, "expectation_change": abs(scale) * found.change}


def correlation_dimension(config: Config) -> int:
    """Half the D of C(t): C(r,t) needs every row and several pins, and the cost goes as D⁶."""
    return max(2, config.boundary_dim // 2)


def _tolerance(engine: NetworkEngine) -> float:
    """A contraction need not be much better than the truncation."""
    if engine.keeps_scale:
        return max(_settled(engine), min(_TOLERANCE, _lost(engine) ** 0.5))
    return float(np.exp(engine.log_scale)) * max(_settled(engine), 10 * _lost(engine) ** 2)


def _settled(engine: NetworkEngine) -> float:
    return 100 * float(np.finfo(engine.dtype).eps)


def _lost(engine: NetworkEngine) -> float:
    return -float(np.expm1(engine.log_fidelity))


def coarse_config(config: Config) -> Config | None:
    """The same run at half the χ, whose distance from it measures what truncation does."""
    if config.measure == "bethe" or doubling_measures_truncation(config):
        return None
    coarse = replace(config, chi=max(1, config.chi // 2), cutoff=min(0.5, _COARSER_CUTOFF * config.least_cutoff))
    # BP after noise gives a state that only circles a loop no weight, so any χ drops it. Reweighting skips BP.
    if config.reweight == 1 and config.problem.circuit.is_noisy:
        return replace(coarse, reweight=_NEARLY_PLAIN, qr="gram")
    return coarse
