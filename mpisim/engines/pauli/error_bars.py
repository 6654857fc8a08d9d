"""The error bar of the pauli engine, from its riders and its coarser table."""

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import IN_A_STATE, largest, recent, rounding_error
from mpisim.engines.pauli.settings import PauliSettings

_SHARE_OF_CHANGE = 1 / 2
_SHARE_WITHOUT_RIDERS = 3 / 4


def pauli_error(settings: PauliSettings, table: Table, name: str, layer: int) -> float:
    """For `c` or `expectation`.

    Two tables alone can agree by chance, since the error is noisy in the threshold. The riders show what they share:
    how much the value depends on the absorption. A run from a checkpoint of format 2 has none, and takes its third
    table.
    """
    endings = ("", "_coarse", "_coarsest", "_absorption_change")
    fine, coarse, coarsest, absorbed = (table[name + ending][recent(layer)] for ending in endings)
    if np.isnan(absorbed).any():
        share, change = _SHARE_WITHOUT_RIDERS, largest(np.abs(fine - coarse) + np.abs(coarse - coarsest) / 2)
    else:
        share, change = _SHARE_OF_CHANGE, float(np.hypot(largest(absorbed), largest(fine - coarse)))
    lost = np.sqrt(1 - table["fidelity"][layer])
    may_be_lost = np.hypot(lost, np.sqrt(np.finfo(settings.dtype).eps)) if layer else 0.0  # the norm is rounded too
    # All the tables may lack the same string, which can be nearly as large as the smallest that they create.
    smallest = 4 * table["terms"][layer] ** -0.5 if table["table_full"][layer] else settings.threshold
    unseen = min(may_be_lost, max(smallest / 4, smallest**2)) + rounding_error(settings, layer)
    unseen += lost**2 * _returning_share(settings)
    if name == "c":
        return float(share * change + unseen)
    return float(IN_A_STATE * change + abs(settings.problem.scale) * (unseen + lost / 20))


def _returning_share(settings: PauliSettings) -> float:
    """On a finite lattice some of the discarded weight would have come back, and every threshold misses it alike."""
    coupled_sites = sum(map(bool, settings.graph.neighbours))
    return float(2 ** (-coupled_sites / 2) / 4)
