"""A stage of rotations as the loops see it."""

from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.absorption import creating_shares
from mpisim.engines.pauli.loops.generators import Generators
from mpisim.engines.pauli.loops.parallel import helper
from mpisim.engines.pauli.loops.strings import Alphabet, key_of, length_of, scrambled
from mpisim.engines.pauli.passes import Pass

_LARGEST_WEIGHT = 2**14  # rates of absorption are whole numbers, so that their sum does not depend on its order
_LEAST_THRESHOLD = 1e-30  # triggers are float32
_LOTS = 2**32
_LEAST_ROOT, _MOST_ROOT = 0.55, 1.3  # of a lot's factor, so that a table has about as many strings as without lots


class Angles(NamedTuple):
    """The arrays are by gate."""

    cos: Array
    sin: Array  # what the second string of a pair gets of the first
    back: Array  # what the first loses for the second: the sine again, and nothing under a shear
    weights: Array  # -log of the factor on a string without a partner, in `unit`
    unit: float
    triggers: Array  # the amplitude from which a string creates its partner
    steps: Array  # the distinct triggers in rising order, and infinity
    backward: int = -1  # a mask of the gates under which the second string creates the first: all, or none


class Rules(NamedTuple):
    alphabet: Alphabet
    generators: Generators
    blocks: Array  # see `block_keys`
    angles: Angles


def absorption_weights(one: Pass) -> tuple[np.ndarray, float]:
    """Each gate's rate of absorption at α = 1, as a whole number and its unit. Equal angles give fixed numbers."""
    whole = np.array(one.whole_angles)
    rates = -np.log1p(-2 * np.sin(whole / 2) ** 2) * np.abs(one.strengths) / whole
    unit = float(rates.max()) / _LARGEST_WEIGHT
    return np.rint(rates / unit).astype(np.int32), unit


def make_angles(one: Pass, threshold: float, largest_angle: float, absorption: float, dtype: np.dtype) -> Angles:
    angles = np.array(one.strengths)
    weights, unit = absorption_weights(one)
    shares = creating_shares(np.array(one.whole_angles), largest_angle)
    cos, sin = np.cos(angles).astype(dtype), np.sin(angles).astype(dtype)
    return Angles(cos, sin, sin, weights, absorption * unit, *triggers_and_steps(threshold, shares))


def triggers_and_steps(threshold: float, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    triggers = np.minimum(max(threshold, _LEAST_THRESHOLD) / shares, 1 / _LEAST_THRESHOLD).astype(np.float32)
    return triggers, np.append(np.unique(triggers), np.float32(np.inf))


@helper
def boost(alphabet: Alphabet, letters: Array, span: int) -> float:
    """How many times larger a string counts when it creates partners.

    Up to the lengths 2, 3 and 4 that is 64, 16 and 4. Conserved densities live on the shortest strings, spread thinly
    over many sites. Those are few, and without this the table's edge would soak the energy up.

    A longer string draws a lot by its key, for a factor from 0.3 to 1.7. Amplitudes come in shells, one for each order
    of the angles. A sharp threshold would leave out one whole shell, whose errors add up; those of several cancel.
    """
    if length_of(span) < 5:
        return np.float64(1 << 2 * min(3, 5 - length_of(span)))
    lot = scrambled(key_of(alphabet.keys, letters, span, 0)) / _LOTS
    root = _LEAST_ROOT + lot * (_MOST_ROOT - _LEAST_ROOT)
    return root * root
