"""Error bars from refinement: how far a value has moved since a coarser run of the same method."""

import numpy as np

from mpisim.common.quantities import Table
from mpisim.measure.best import rounding_error
from mpisim.settings.config import Config


def recent_largest(values: np.ndarray, layer: int) -> float:
    """Over the second half of the time so far, since a difference can pass through zero while the error does not."""
    return float(np.fmax.reduce(np.abs(values[layer // 2 : layer + 1]), initial=np.nan))


def pauli_error(config: Config, table: Table, name: str, layer: int) -> float:
    """For `c` or `expectation`. The error is noisy in the threshold, so two tables can agree by chance."""
    fine, coarse, coarsest = (table[name + ending] for ending in ("", "_coarse", "_coarsest"))
    change = max(recent_largest(fine - coarse, layer), recent_largest(coarse - coarsest, layer))
    # All three tables may lack the same string, which can be as large as the smallest that they hold.
    smallest = table["terms"][layer] ** -0.5 if table["table_full"][layer] else config.threshold
    missing = min(smallest, np.sqrt(1 - table["fidelity"][layer]))
    return float(change + missing + rounding_error(config, layer))


def reweighted_estimate(config: Config, table: Table, layer: int) -> tuple[float, float]:
    value = table["c_boundary" if config.graph.has_loops else "c_bethe"]
    contraction = recent_largest(table["boundary_change"], layer) if config.graph.has_loops else 0.0
    error = 2 * recent_largest(value - table["c_coarse"], layer) + contraction + 1 - table["fidelity"][layer]
    if not np.isfinite(value[layer] + error) or config.chi == 1:  # all that is known is |C| ≤ 1
        bethe = float(np.clip(table["c_bethe"][layer], -1, 1))
        return bethe, 1 + abs(bethe)
    return float(np.clip(value[layer], -1, 1)), min(2.0, float(error + rounding_error(config, layer)))
