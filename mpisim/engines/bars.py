"""What the engines' rules for error bars share. docs/accuracy.md states the rules, and shows how often they hold.

A bar rests on how far the value has moved since a coarser run. No rule looks at a later layer, so lengthening a run
changes none of its rows.
"""

import numpy as np

from mpisim.engines.base import EngineSettings


def recent(layer: int) -> slice:
    """The second half of the time so far, since a difference can pass through zero while the error does not."""
    return slice(layer // 2, layer + 1)


def largest(values: np.ndarray) -> float:
    """The largest size among those that are known."""
    return float(np.fmax.reduce(np.abs(values), initial=np.nan))


def rounding_error(settings: EngineSettings, layer: int) -> float:
    operations = max(settings.graph.size, len(settings.circuit.gates) / 5) * layer
    return 4 * float(np.finfo(settings.dtype).eps) * float(np.sqrt(1 + operations))
