"""The error bar of the pauli engine, from its three tables."""

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import IN_A_STATE, largest, recent, rounding_error
from mpisim.engines.pauli.settings import PauliSettings

_SHARE_OF_CHANGE = 3 / 4  # the error of c falls with the threshold, so that the change overstates it


def pauli_error(settings: PauliSettings, table: Table, name: str, layer: int) -> float:
    """For `c` or `expectation`. The error is noisy in the threshold, so that two tables alone can agree by chance."""
    fine, coarse, coarsest = (table[name + ending][recent(layer)] for ending in ("", "_coarse", "_coarsest"))
    change = largest(np.abs(fine - coarse) + np.abs(coarse - coarsest) / 2)
    lost = np.sqrt(1 - table["fidelity"][layer])
    may_be_lost = np.hypot(lost, np.sqrt(np.finfo(settings.dtype).eps)) if layer else 0.0  # the norm is rounded too
    # All three tables may lack the same string, which can be nearly as large as the smallest that they create.
    smallest = 4 * table["terms"][layer] ** -0.5 if table["table_full"][layer] else settings.threshold
    unseen = min(may_be_lost, max(smallest / 4, smallest**2)) + rounding_error(settings, layer)
    unseen += lost**2 * _returning_share(settings)
    if name == "c":
        return float(_SHARE_OF_CHANGE * change + unseen)
    return float(IN_A_STATE * change + abs(settings.problem.scale) * (unseen + lost / 20))


def _returning_share(settings: PauliSettings) -> float:
    """On a finite lattice some of the discarded weight would have come back, and every threshold misses it alike."""
    coupled_sites = sum(map(bool, settings.graph.neighbours))
    return float(2 ** (-coupled_sites / 2) / 4)
