"""Amplitude damping as a stage of the loops that rotate.

Apart from factors that shrink strings, damping is a *shear* on each site: an operator's Z adds γ times itself to I, and
a state's I adds γ times itself to Z. So a string's partner is its product with that Z, as under a rotation about Z, but
the two clash where the string has I or Z, and not X or Y. Amplitude flows one way only, and nothing is absorbed, since
a string gives none of its own away.
"""

import numpy as np

from mpisim.engines.pauli.absorption import shear_shares
from mpisim.engines.pauli.loops.generators import WORD, Generators, make_generators
from mpisim.engines.pauli.loops.rules import Angles, triggers_and_steps
from mpisim.engines.pauli.loops.strings import Alphabet, letter_keys
from mpisim.engines.pauli.passes import Kind, Pass
from mpisim.model.paulis import IDENTITY, Z


def shear_generators(one: Pass, alphabet: Alphabet) -> Generators:
    """Those of rotations about Z, but the string of all I clashes with every gate, so that X and Y undo a clash."""
    rotations = make_generators(one.strings, alphabet)
    entries, count = rotations.entries.copy(), len(rotations.masks)
    words, bits = np.divmod(np.arange(len(one.strings)), WORD)

    of_z = np.stack([np.zeros_like(bits), 1 << bits], axis=1)  # a Z only turns the direction round
    entries[words, rotations.letters[:, 0]] = count + np.arange(len(of_z))
    every_gate = np.zeros(len(entries), np.int64)
    np.bitwise_or.at(every_gate, words, 1 << bits)
    of_identity = np.stack([every_gate, every_gate * (one.kind == Kind.SHEAR_TO_Z)], axis=1)
    entries[:, IDENTITY] = count + len(of_z) + np.arange(len(entries))

    all_words = np.full_like(rotations.words, [0, len(entries)])
    masks = np.concatenate([rotations.masks, of_z, of_identity])
    return rotations._replace(words=all_words, entries=entries, masks=masks)


def shear_blocks(alphabet: Alphabet) -> np.ndarray:
    """As `block_keys`. A shear keeps each X and Y."""
    keys = letter_keys(alphabet.images.shape[1] // 4, seed=2)
    keys[:, Z] = 0
    return np.ascontiguousarray(keys.ravel()[alphabet.images])


def shear_angles(one: Pass, threshold: float, dtype: np.dtype) -> Angles:
    gammas = np.array(one.strengths)
    triggers, steps = triggers_and_steps(threshold, shear_shares(gammas))
    ones, zeros = np.ones(len(gammas), dtype), np.zeros(len(gammas), dtype)
    return Angles(ones, gammas.astype(dtype), zeros, zeros.astype(np.int32), 0.0, triggers, steps, backward=0)
