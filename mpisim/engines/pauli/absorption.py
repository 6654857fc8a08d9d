"""The edge of the table: when a string creates a missing partner, and how it decays while it does not.

Both are set by the layer's largest angle, which is the bandwidth times dt.
"""

import numpy as np

from mpisim.engines.pauli.passes import Kind, Pass, largest_angle

# A missing partner would stay in phase with its string until the largest rotation has turned by this angle. From 0.2
# to 0.6 the errors are much the same, for h/J from 0.5 to 3 and dt from 0.025 to 0.2.
_COHERENT_ANGLE = 0.4
_SHORTEST_STEP = 0.2  # shorter steps create strings as this one does, so that the table does not depend on dt
_RESONANCE = 4  # a weak rotation can be resonant and then builds up, so it counts as up to this many times larger


def absorption(passes: tuple[Pass, ...]) -> float:
    """α: a string is multiplied by cos(θ)^α for each missing partner."""
    largest = largest_angle(passes)
    if not largest or any(one.kind == Kind.QUARTER_TURNS for one in passes):
        return 1.0
    return max(1.0, 2 * _COHERENT_ANGLE / largest)


def creating_shares(angles: np.ndarray, largest: float) -> np.ndarray:
    """The share of a string's amplitude that its partner is taken to get, for each angle."""
    return np.asarray(np.sin(max(largest, _SHORTEST_STEP)) * np.minimum(1, _RESONANCE * angles / largest))
