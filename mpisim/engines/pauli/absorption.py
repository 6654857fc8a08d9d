"""The edge of the table: when a string creates a missing partner, and how it decays while it does not.

The decay is Fermi's golden rule: a string would feed its missing partner for as long as the two stay in phase. What
takes them out of phase are the terms that anticommute with the gate between them.
"""

from collections import defaultdict
from math import sqrt

import numpy as np

from mpisim.engines.pauli.passes import Kind, Pass, largest_angle
from mpisim.model.paulis import X, Y, Z

# The absorption is at most each of these over an angle: the layer's largest, and that by which it dephases a partner.
# The second decides where a term anticommutes with many, as in XXZ. More would soak up what strong fields conserve.
_OVER_LARGEST, _OVER_DEPHASING = 0.8, 1.3
_SHORTEST_STEP = 0.2  # shorter steps create strings as this one does, so that the table does not depend on dt
_RESONANCE = 4  # a weak rotation can be resonant and then builds up, so it counts as up to this many times larger
_BUILD_UP = 50  # the same for damping, which always builds up


def absorption(passes: tuple[Pass, ...]) -> float:
    """α: a string is multiplied by cos(θ)^α for each missing partner."""
    largest = largest_angle(passes)
    if not largest or any(one.kind == Kind.QUARTER_TURNS for one in passes):
        return 1.0
    return max(1.0, 1 / max(largest / _OVER_LARGEST, dephasing_angle(passes) / _OVER_DEPHASING))


def dephasing_angle(passes: tuple[Pass, ...]) -> float:
    """The root sum of squares of the angles that anticommute with a term, as a mean in which large terms weigh more."""
    squares = {string: angle**2 for one in passes for string, angle in zip(one.strings, one.whole_angles)}
    on_site: dict[tuple[int, int], float] = defaultdict(float)
    for string, square in squares.items():
        for factor in string:
            on_site[factor] += square
    total = 0.0
    for string, square in squares.items():
        others = [[(site, other) for other in (X, Y, Z) if other != pauli] for site, pauli in string]
        clashing = sum(on_site[factor] for factors in others for factor in factors)
        if len(string) == 2:  # a term that differs on both sites commutes, and was counted twice
            clashing -= 2 * sum(squares.get((first, second), 0.0) for first in others[0] for second in others[1])
        total += square * clashing
    return sqrt(max(total, 0.0) / sum(squares.values()))


def creating_shares(angles: np.ndarray, largest: float) -> np.ndarray:
    """The share of a string's amplitude that its partner is taken to get, for each angle."""
    return np.asarray(np.sin(max(largest, _SHORTEST_STEP)) * np.minimum(1, _RESONANCE * angles / largest))


def shear_shares(gammas: np.ndarray) -> np.ndarray:
    """The same under damping. It counts as no more than a usual rotation, unless one layer alone gives more."""
    return np.maximum(gammas, np.minimum(_BUILD_UP * gammas, np.sin(_SHORTEST_STEP)))
