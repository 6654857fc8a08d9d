"""Rules for bonds that both tensor-network engines follow: what truncation keeps, and how large a bond can grow.

A bond starts with one state, and each gate across it multiplies that by at most 4. It never outgrows χ, nor the other
legs of a site at its end. These bounds are known before the run, so all memory can be allocated at once.
"""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from mpisim.common.errors import NumericalError
from mpisim.devices import Device
from mpisim.engines.networks.network import is_small_work
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.sums import start_dimensions
from mpisim.model.gates import Circuit
from mpisim.model.light_cone import light_cone, reached
from mpisim.model.symmetry import End, Orbits

GATE_RANK = 4  # of a two-site rotation, as an operator across its bond
_DEGENERATE = {"float32": 1e-5, "float64": 1e-9}


class Loss(NamedTuple):
    """What one truncation took, as shares of the bond's weight."""

    discarded: float
    beyond_limit: float  # the part of it that no cutoff could have kept


def truncate(spectrum: np.ndarray, limit: int, cutoff: float, dtype: str) -> tuple[np.ndarray, Loss]:
    """Returns the indices of the singular values to keep, largest first, and what is lost with the others."""
    require_weight(spectrum.max(initial=0.0))
    order = np.argsort(-spectrum.astype(np.float32), kind="stable")  # ties keep their order, whatever the last bits
    values = spectrum[order] / spectrum[order[0]]
    count = min(limit, int(np.count_nonzero(values >= max(cutoff, np.finfo(dtype).eps / 16))))
    if count < len(values):
        # A cut through a multiplet would depend on rounding, so it goes whole, unless it is all there is.
        count = int(np.count_nonzero(values[:count] > values[count] * (1 + _DEGENERATE[dtype]))) or count
    weights = values**2
    discarded, beyond_limit = (float(weights[start:].sum() / weights.sum()) for start in (count, limit))
    return order[:count], Loss(discarded, beyond_limit)


def require_weight(weight: float) -> None:
    if not weight > 0:
        raise NumericalError("truncation left nothing of the operator; raise chi")


def saturation(weights: np.ndarray, chi: int) -> float:
    """The bond's entropy over log χ. A bond of dimension 1 has no room to fill."""
    return float(-np.sum(weights**2 * np.log(weights**2)) / np.log(chi)) + 0.0 if chi > 1 else 0.0


def bond_limits(settings: NetworkSettings, circuit: Circuit, layer: int) -> dict[End, int]:
    """The largest dimension of each bond that this layer has reached. Engines keep to it, and size memory by it."""
    orbits = settings.orbits
    cone, rank_limits = light_cone(circuit, orbits.sources, orbits.links), _rank_limits(orbits, settings.chi)
    at_start = start_dimensions(settings.problem)
    limits = {}
    for bond in reached(orbits, circuit, layer).bonds:
        edge = (min(bond), max(bond))
        gates = (layer + 1 - max(1, cone.bonds[edge])) * cone.gates[edge]
        first = at_start.get(edge, 1)
        limits[bond] = max(first, min(rank_limits[bond], first * GATE_RANK ** min(gates, 16)))
    return limits


@lru_cache(maxsize=256)
def _rank_limits(orbits: Orbits, chi: int) -> dict[End, int]:
    """A bond cannot outgrow the Pauli leg and the other legs of the site at either end."""
    limits = dict.fromkeys(orbits.bonds, chi)
    waiting = {site for site in orbits.sites if len(orbits.ends[site]) == 1}  # a limit below χ can only start there
    while waiting:
        ends = orbits.ends[waiting.pop()]
        for leg, end in enumerate(ends):
            rank = 4 * prod(limits[orbits.bond(other)] for other in ends[:leg] + ends[leg + 1 :])
            if rank < limits[orbits.bond(end)]:
                limits[orbits.bond(end)] = rank
                waiting.add(orbits.opposite[end][0])
    return limits


def holds_any_operator(settings: NetworkSettings) -> bool:
    """Whether χ is at least the rank that each bond can have, as on a short chain."""
    return max(_rank_limits(settings.orbits, settings.chi + 1).values(), default=1) <= settings.chi


def operator_size(settings: NetworkSettings) -> int:
    """The size of the whole network once all bonds are full: each site's legs multiplied, and all sites added."""
    return sum(settings.orbits.sites[site] * size for site, size in _full_sizes(settings).items())


def device_for(settings: NetworkSettings, device: Device) -> Device:
    """Where an estimator's own evolution runs. That must not depend on the run's length, since it changes the bits."""
    return device.host if is_small_work([4 * size for size in _full_sizes(settings).values()]) else device


def _full_sizes(settings: NetworkSettings) -> dict[int, int]:
    """For each stored site, the product of its legs' dimensions once all bonds are full."""
    orbits, limits = settings.orbits, _rank_limits(settings.orbits, settings.chi)
    return {site: prod(limits[orbits.bond(end)] for end in orbits.ends[site]) for site in orbits.sites}


def gates_per_bond(settings: NetworkSettings) -> float:
    """The two-site gates that one layer has for each bond, on average. It is at least 1."""
    return max(1.0, len(settings.circuit.bond_gates) / max(1, len(settings.graph.edges)))


def site_shapes(settings: NetworkSettings, circuit: Circuit | None = None) -> dict[int, tuple[int, ...]]:
    """The largest dimensions of the legs of each stored site that this run reaches."""
    return _site_shapes(settings, circuit or settings.circuit)


@lru_cache(maxsize=16)
def _site_shapes(settings: NetworkSettings, circuit: Circuit) -> dict[int, tuple[int, ...]]:
    orbits, layer = settings.orbits, settings.steps
    limits = bond_limits(settings, circuit, layer)
    sites = reached(orbits, circuit, layer + 1).sites  # an engine prepares the next layer's too
    return {site: tuple(limits.get(orbits.bond(end), 1) for end in orbits.ends[site]) for site in sites}
