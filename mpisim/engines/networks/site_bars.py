"""The error bars of a network's n(r,t) and C(r,t). docs/accuracy.md states the rules, and shows how often they hold.

No χ makes n(r,t) right, since BP ignores loops, so two runs can agree and both be wrong. The plaquettes' correction
measures the shortest loops, and the longer ones that are left are taken to be a share of it.
"""

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import recent, rounding_error
from mpisim.engines.networks.error_bars import direct_error, truncation_error
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.model.lattice import Lattice

_SHARE_OF_PLAQUETTES = 1 / 3
_SCRAMBLED = 3 / 4  # the weight that every site tends to


def add_site_bars(settings: NetworkSettings, table: Table, layer: int) -> None:
    """Fills in both bars of a layer, where it has their values."""
    weights, graph = table["weight_corrected"][layer], settings.graph
    rounding = rounding_error(settings, layer)
    presence = np.ones(graph.size)  # truncation cannot have taken much from a site that the operator has hardly reached
    if np.isfinite(weights).all():
        presence = np.sqrt(np.minimum(1, _largest_nearby(graph, weights) / _SCRAMBLED))
        corrections = np.abs(table["weight_corrected"][recent(layer)] - table["weight"][recent(layer)])
        loops = _SHARE_OF_PLAQUETTES * _largest_nearby(graph, np.fmax.reduce(corrections))
        lost = truncation_error(settings, layer, table["fidelity"][layer], settings.least_cutoff)
        table["weight_corrected_error"][layer] = np.minimum(1, loops + lost * presence + rounding)
    if np.isfinite(table["correlation"][layer]).all():
        error = direct_error(settings, table, layer, table["correlation_change"])
        table["correlation_error"][layer] = error * presence + rounding


def _largest_nearby(graph: Lattice, values: np.ndarray) -> np.ndarray:
    """For each site, the largest among its own value and its neighbours'."""
    found = values.copy()
    first, second = np.array(graph.edges, int).reshape(-1, 2).T
    np.maximum.at(found, first, values[second])
    np.maximum.at(found, second, values[first])
    return found
