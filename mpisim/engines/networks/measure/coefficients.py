"""The coefficients of any strings in a tensor network's operator."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.measure.pinned.contraction import Contraction, contract, contract_strings
from mpisim.model.paulis import IDENTITY, Paulis


def coefficients(engine: NetworkEngine, strings: Sequence[Paulis], max_dimension: int, tolerance: float) -> Contraction:
    """Finds each string's coefficient in the operator. A state's are divided by its trace.

    One string of each orbit is contracted, and those outside the light cone are 0.
    """
    region, is_density = engine.region, engine.problem.is_density
    sites = set(region.lattice.sites)
    inside = [string for string in strings if all(site in sites for site, _ in string)]
    standing_for = {string: region.images(string)[0] for string in inside}
    distinct = sorted({*standing_for.values(), *([()] if is_density else [])})
    local = [string for string in distinct if len(string) < 2 or _is_on_a_bond(engine, string)]

    found: dict[Paulis, float] = {}
    changes = [0.0]
    if local:
        paulis = sorted({IDENTITY, *(pauli for string in local for _, pauli in string)})
        pinned = {pauli: engine.pinned(partial(_pin, {}, pauli)) for pauli in paulis}
        together = contract_strings(pinned, local, max_dimension, tolerance)
        found |= zip(local, np.broadcast_to(together.value, len(local)).tolist())
        changes.append(together.change)
    others = [string for string in distinct if string not in found]
    assert len(region.group) == 1 or not others  # a symmetry could move their pins
    trace = _one_string(engine, (), max_dimension, tolerance) if others and is_density else Contraction(1.0, 0.0)
    for string in others:
        alone = _one_string(engine, string, max_dimension, tolerance)
        with np.errstate(all="ignore"):
            found[string] = float(np.float64(alone.value) / trace.value)
            changes.append(float(np.float64(alone.change + trace.change) / np.abs(trace.value)))
    values = [found[standing_for[string]] if string in standing_for else 0.0 for string in strings]
    return Contraction(np.array(values), float(np.max(changes)))


def _is_on_a_bond(engine: NetworkEngine, string: Paulis) -> bool:
    return len(string) == 2 and string[1][0] in engine.orbits.lattice.neighbours[string[0][0]]


def _one_string(engine: NetworkEngine, string: Paulis, max_dimension: int, tolerance: float) -> Contraction:
    pinned = engine.pinned(partial(_pin, dict(string), IDENTITY))
    return contract(pinned, max_dimension, tolerance, weighted=True)


def _pin(paulis: dict[int, int], elsewhere: int, site: int) -> np.ndarray:
    return np.eye(4)[paulis.get(site, elsewhere)]
