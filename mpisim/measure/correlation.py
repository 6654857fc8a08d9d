"""C(r,t) and the energy's density from a tensor network."""

from functools import partial

import numpy as np

from mpisim.engines import NetworkEngine
from mpisim.engines.base import Values
from mpisim.measure.pinned.contraction import contract_strings
from mpisim.model.paulis import IDENTITY
from mpisim.model.symmetry import moved
from mpisim.settings.config import Config


def correlation_dimension(config: Config) -> int:
    """Half the D of C(t): this needs every row and several pins, and the cost goes as D⁶."""
    return max(2, config.boundary_dim // 2)


def measure_correlation(engine: NetworkEngine, tolerance: float) -> Values:
    """One string of each orbit is contracted. Those outside the light cone are 0."""
    probes, region = engine.probes, engine.region
    sites = set(region.lattice.sites)
    standing_for = {
        index: min(moved(string, g) for g in region.group)
        for index, string in enumerate(probes.strings)
        if all(site in sites for site, _ in string)
    }
    if not standing_for:
        return {}
    distinct = sorted(set(standing_for.values()))
    paulis = sorted({IDENTITY, *(pauli for string in distinct for _, pauli in string)})
    pinned = {pauli: engine.pinned(partial(_everywhere, pauli)) for pauli in paulis}
    found = contract_strings(engine.device, pinned, distinct, correlation_dimension(engine.config), tolerance)
    if not np.isfinite(found.change):
        return {}
    value_of = dict(zip(distinct, np.asarray(found.value)))
    coefficients = np.zeros(len(probes.strings))
    coefficients[list(standing_for)] = [value_of[string] for string in standing_for.values()]
    return probes.values(coefficients) | {"correlation_change": found.change}


def _everywhere(pauli: int, site: int) -> np.ndarray:
    return np.eye(4)[pauli]
