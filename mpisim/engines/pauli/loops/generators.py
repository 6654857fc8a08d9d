"""The generators of one pass, arranged to find quickly those that a string anticommutes with: its clashes.

The gates are numbered, and a set of them is a row of bit masks, one for each *word* of gates. A string's clashes are
the XOR of its letters' clashes. Neighbouring gates have neighbouring numbers, so a string touches few words. The
letter I of site 0 is in no string, and holds what every string starts from: nothing, except under a shear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.devices.compiler import as_index
from mpisim.engines.pauli.loops.parallel import helper
from mpisim.engines.pauli.loops.strings import Alphabet, end_of, letter_keys, letters_of, start_of
from mpisim.model.paulis import IDENTITY, Paulis

WORD = 63  # gates; a mask is then never negative


class Generators(NamedTuple):
    letters: Array  # [gate, 2]; a one-site gate ends in 0, which is an I
    words: Array  # [letter, 2]: the first word in which it has a clash, and the one after the last
    entries: Array  # [word, letter]: its row of `masks`
    masks: Array  # [entry, 2]: the clashes; and those for which i·letter·gate is a letter with a plus sign
    images: Array  # [symmetry, gate]
    keys: Array  # [symmetry, gate]: of those images


def make_generators(strings: Sequence[Paulis], alphabet: Alphabet) -> Generators:
    """The symmetries must map the gates to each other."""
    letters = _as_letters(strings)
    gates, positions = np.nonzero(letters & 3)
    sites, paulis = letters[gates, positions] & ~3, letters[gates, positions] & 3
    before, after = sites + (paulis + 1) % 3 + 1, sites + paulis % 3 + 1  # in the cycle X, Y, Z
    clashing = np.concatenate([before, after])
    words, bits = np.divmod(np.tile(gates, 2), WORD)

    entries = np.zeros((words.max() + 1, alphabet.images.shape[1]), np.uint32)
    entries[words, clashing] = 1 + np.arange(len(clashing))  # of those for one word and letter, any one serves
    masks = np.zeros((1 + len(clashing), 2), np.int64)
    np.bitwise_or.at(masks[:, 0], entries[words, clashing], 1 << bits)
    np.bitwise_or.at(masks[:, 1], entries[words, clashing][len(gates) :], 1 << bits[len(gates) :])
    ranges = np.tile(np.array([len(entries), 0], np.int32), (entries.shape[1], 1))
    np.minimum.at(ranges[:, 0], clashing, words)
    np.maximum.at(ranges[:, 1], clashing, words + 1)

    keys = np.ascontiguousarray(np.bitwise_xor.reduce(alphabet.keys[:, letters], axis=2))
    by_key = np.argsort(keys[0])
    images = by_key[np.searchsorted(keys[0], keys, sorter=by_key)]
    return Generators(letters.astype(np.uint16), ranges, entries, masks, images.astype(np.uint32), keys)


def block_keys(strings: Sequence[Paulis], alphabet: Alphabet) -> np.ndarray:
    """Keys as [symmetry, letter] whose XOR no rotation of a stage changes. Strings that agree in it form a block.

    The gates that a string anticommutes with never change, and each has a random key. Nor do its letters on the sites
    that have no gate. On a site where all gates have one Pauli, it goes on commuting with that one, or not. And a
    site whose only gate has one site never gains or loses that Pauli.
    """
    keys = letter_keys(alphabet.images.shape[1] // 4, seed=2)
    letters = _as_letters(strings)
    gates, positions = np.nonzero(letters & 3)
    sites, paulis = np.divmod(letters[gates, positions], 4)
    keys[sites, 1:] = keys[sites, 1:2]
    keys[sites, paulis] = 0
    keys[np.count_nonzero(keys, axis=1) < 2] = 0  # where the gates have several Paulis
    lone = np.bincount(sites, minlength=len(keys))[sites] == 1
    lone &= letters[gates, 1] == 0
    keys[sites[lone], paulis[lone]] = letter_keys(len(keys), seed=4)[sites[lone], 1]
    gate_keys = np.random.PCG64(3).random_raw(len(letters)).view(np.int64)[gates]
    for shift in (0, 1):
        np.bitwise_xor.at(keys, (sites, (paulis + shift) % 3 + 1), gate_keys)
    return np.ascontiguousarray(keys.ravel()[alphabet.images])


def _as_letters(strings: Sequence[Paulis]) -> np.ndarray:
    return np.array([[*letters_of(string), 0][:2] for string in strings], np.int64).reshape(-1, 2)


@helper
def words_of(generators: Generators, letters: Array, span: int) -> tuple[int, int]:
    """A range of words that has all of a string's clashes."""
    if len(generators.entries) == 1:
        return 0, 1
    return touched_words(generators, letters, span)


@helper
def touched_words(generators: Generators, letters: Array, span: int) -> tuple[int, int]:
    """The least range of words that has the clashes of all its letters."""
    first = as_index(generators.words[IDENTITY, 0])
    stop = as_index(generators.words[IDENTITY, 1])
    for position in range(start_of(span), end_of(span)):
        first = min(first, as_index(generators.words[letters[position], 0]))
        stop = max(stop, as_index(generators.words[letters[position], 1]))
    return first, stop


@helper
def clashes_in(generators: Generators, letters: Array, span: int, word: int) -> tuple[int, int]:
    """A string's clashes in one word, and those under which it turns into plus its partner."""
    clashes = generators.masks[generators.entries[word, IDENTITY], 0]
    positive = generators.masks[generators.entries[word, IDENTITY], 1]
    for position in range(start_of(span), end_of(span)):
        entry = generators.entries[word, letters[position]]
        clashes ^= generators.masks[entry, 0]
        positive ^= generators.masks[entry, 1]
    return clashes, positive


@helper
def multiply(letters: Array, start: int, end: int, factor: int) -> int:
    """Multiplies the string in letters[start:end] by one letter, in place and without its phase. Returns its end."""
    if factor & 3 == 0:
        return end
    for index in range(start, end):
        if letters[index] >> 2 == factor >> 2:
            if letters[index] != factor:
                letters[index] ^= factor & 3
                return end
            letters[index] = letters[end - 1]
            return end - 1
    letters[end] = factor
    return end + 1
