"""Runs the estimators that a configuration asks for on the present layer."""

import numpy as np

from mpisim.engines import NetworkEngine
from mpisim.engines.base import Values
from mpisim.measure.best import rounding_error
from mpisim.measure.bethe.propagation import bethe_estimate
from mpisim.measure.doubled.doubling import Doubling
from mpisim.measure.doubled.weights import WEIGHT_STATES, corrected_weights
from mpisim.measure.pinned.contraction import contract
from mpisim.model.paulis import state_vector

_USEFUL_FIDELITY = 0.5  # below it, truncation swamps the loops that a contraction would add


def measure_layer(engine: NetworkEngine, doubling: Doubling | None) -> Values:
    config, device = engine.config, engine.device
    values = engine.observe()
    first = bethe_estimate(device, engine.bp_network(), config.damping)
    values |= {"c_bethe_raw": first.value, "bp_sweeps": first.sweeps, "bp_delta": first.delta}
    lost, settled = -float(np.expm1(engine.log_fidelity)), 100 * float(np.finfo(engine.dtype).eps)

    if config.state:
        found = contract(device, engine.pinned(state_vector(config.state)), config.boundary_dim, settled)
        error = found.change + np.sqrt(lost) + rounding_error(config, engine.layer)
        values |= {"expectation": found.value, "expectation_error": error}
    if doubling is None:
        return values

    if not config.graph.has_loops:
        values["weight_corrected"] = values["weight"]
    else:
        values["weight_corrected"] = corrected_weights(
            device, engine.operator(WEIGHT_STATES), np.asarray(values["weight"])
        )
        if 1 - lost > _USEFUL_FIDELITY:
            tolerance = float(values["noise_norm"]) * max(settled, 10 * lost**2)
            found = contract(device, engine.pinned(), config.boundary_dim, tolerance)
            values |= {"c_boundary": found.value, "boundary_change": found.change, "boundary_dim": found.dimension}
    if engine.layer:
        doubling.step()
    return values | doubling.measure()
