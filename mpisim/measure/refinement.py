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


def network_error(config: Config, table: Table, name: str, layer: int) -> float:
    """For `c` or `expectation`. NaN where nothing measures it."""
    value = table["c_boundary" if name == "c" else name]
    change = table["boundary_change" if name == "c" else "expectation_change"]
    truncation = 2 * recent_largest(value - table[f"{name}_coarse"], layer) + 1 - table["fidelity"][layer]
    if config.chi == 1 or not np.isfinite(value[layer] + change[layer]):
        return np.nan
    return float(truncation + recent_largest(change, layer) + rounding_error(config, layer))
