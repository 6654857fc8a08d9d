"""The error bar of the pauli engine, from its riders and its coarser table."""

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import IN_A_STATE, largest, recent, rounding_error
from mpisim.engines.pauli.passes import Kind, as_passes
from mpisim.engines.pauli.settings import PauliSettings

_SHARE_OF_CHANGE = 1 / 2
_SHARE_WITHOUT_RIDERS = 3 / 4
_UNSEEN_LOSS = float(np.finfo(np.float32).eps) ** 0.5  # absorption's factors are float32, whatever the amplitudes are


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
    norm = settings.first_square**0.5
    may_be_lost = norm * np.hypot(lost, _UNSEEN_LOSS) if layer else 0.0
    # All the tables may lack the same string, which can be nearly as large as the smallest that they create.
    smallest = 4 * norm * table["terms"][layer] ** -0.5 if table["table_full"][layer] else settings.threshold
    # It counts whole in a state, and where quarter turns drop what is measured.
    counts_whole = name != "c" or any(one.kind == Kind.QUARTER_TURNS for one in as_passes(settings.circuit))
    missing = max(smallest / 4, smallest**2, settings.threshold if counts_whole else 0.0)
    unseen = min(may_be_lost, missing) + rounding_error(settings, layer)
    unseen += lost**2 * _returning_share(settings)
    if name == "c":
        return float(share * change + unseen)
    return float(IN_A_STATE * change + abs(settings.problem.scale) * (unseen + lost / 20))


def _returning_share(settings: PauliSettings) -> float:
    """On a finite lattice some of the discarded weight would have come back, and every threshold misses it alike."""
    coupled_sites = sum(map(bool, settings.graph.neighbours))
    return float(2 ** (-coupled_sites / 2) / 4)
