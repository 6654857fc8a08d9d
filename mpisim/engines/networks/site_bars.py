"""The error bars of a network's n(r,t) and C(r,t). docs/accuracy.md states the rules.

No χ makes n(r,t) right, since BP ignores loops, so two runs can agree and both be wrong. The plaquettes' correction
measures the shortest loops, and the longer ones that are left are taken to be a share of it.
"""

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import recent, rounding_error
from mpisim.engines.networks.bonds import GATE_RANK
from mpisim.engines.networks.error_bars import cutoff_error, direct_error
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.small_steps import lost_weight
from mpisim.model.lattice import Lattice
from mpisim.model.light_cone import light_cone

_SHARE_OF_PLAQUETTES = 1 / 3
_ON_OTHER_SITES = 2  # times the bar of c, since the coarser run is compared on the observable's site alone
_SCRAMBLED = 3 / 4  # the weight that every site tends to


def add_site_bars(settings: NetworkSettings, table: Table, layer: int) -> None:
    """Fills in both bars of a layer, where it has their values."""
    weights, graph = table["weight_corrected"][layer], settings.graph
    rounding = rounding_error(settings, layer)
    presence = np.ones(graph.size)  # truncation cannot have taken much from a site that the operator has hardly reached
    if np.isfinite(weights).all():
        # What was discarded may have lain anywhere in the light cone, also ahead of a front that it slowed.
        discarded = lost_weight(settings, layer, table["fidelity"][layer]) * _in_light_cone(settings, layer)
        presence = np.sqrt(np.clip((_largest_nearby(graph, weights) + discarded) / _SCRAMBLED, 0, 1))
        corrections = np.abs(table["weight_corrected"][recent(layer)] - table["weight"][recent(layer)])
        loops = _SHARE_OF_PLAQUETTES * _largest_nearby(graph, np.fmax.reduce(corrections))
        lost = _truncation_error(settings, layer, table["fidelity"][layer])
        if settings.chi >= GATE_RANK:  # else each gate is cut, and the fidelity says too little
            table["weight_corrected_error"][layer] = np.minimum(1, loops + lost * presence + rounding)
    if np.isfinite(table["correlation"][layer]).all():
        error = direct_error(settings, table, layer, table["correlation_change"])
        table["correlation_error"][layer] = _ON_OTHER_SITES * error * presence + rounding


def _truncation_error(settings: NetworkSettings, layer: int, fidelity: float) -> float:
    """What truncation can have done to one site's weight.

    The fidelity sums over all bonds. On a chain the loss falls on the few bonds at the front, and everything that
    reaches a site has passed them. With more neighbours it is spread over more bonds, and there are ways round each.
    """
    share = 2 / np.clip(settings.graph.max_degree, 2, 4) ** 2
    lost = lost_weight(settings, layer, fidelity)
    return float(share * (np.sqrt(lost) + lost**3) + cutoff_error(settings, layer, fidelity, settings.least_cutoff))


def _in_light_cone(settings: NetworkSettings, layer: int) -> np.ndarray:
    arrivals = light_cone(settings.circuit, settings.problem.observable_sites).sites
    return np.array([arrivals.get(site, np.inf) <= layer for site in settings.graph.sites])


def _largest_nearby(graph: Lattice, values: np.ndarray) -> np.ndarray:
    """For each site, the largest among its own value and its neighbours'."""
    found = values.copy()
    first, second = np.array(graph.edges, int).reshape(-1, 2).T
    np.maximum.at(found, first, values[second])
    np.maximum.at(found, second, values[first])
    return found
