"""Pauli strings as lists of letters, and the table that holds one string of each orbit with its amplitude.

A letter is 4·site + Pauli, and a string lists only its sites that are not I, in any order. A string's key is the XOR
of random 64-bit keys of its letters, chosen so that the key of a product is the XOR of the keys.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpisim.devices.compiler import helper, kernel, view_helper
from mpisim.model.paulis import Paulis, PauliSum, X, Y, Z
from mpisim.model.symmetry import Permutation


class Alphabet(NamedTuple):
    """Each array is [letter, symmetry], and the identity comes first."""

    images: np.ndarray
    keys: np.ndarray  # of those images


class Strings(NamedTuple):
    """Arrays with room to spare. String i has the letters from starts[i] to starts[i + 1]."""

    starts: np.ndarray
    letters: np.ndarray
    amplitudes: np.ndarray
    copies: np.ndarray  # the size of its orbit


def make_alphabet(group: Sequence[Permutation]) -> Alphabet:
    sites = len(group[0])
    keys = np.zeros((sites, 4), np.uint64)
    keys[:, [X, Z]] = random_keys(2 * sites, seed=1).reshape(sites, 2)
    keys[:, Y] = keys[:, X] ^ keys[:, Z]
    images = 4 * np.array(group).T[:, None, :] + np.arange(4)[:, None]  # site, Pauli, symmetry
    images = np.ascontiguousarray(images.reshape(4 * sites, len(group)), np.uint16)
    return Alphabet(images, keys.ravel()[images])


def random_keys(count: int, seed: int) -> np.ndarray:
    return np.random.PCG64(seed).random_raw(count)


def letters_of(string: Paulis) -> list[int]:
    return [4 * site + pauli for site, pauli in string]


def empty_strings(count: int, letters: int, dtype: np.dtype) -> Strings:
    starts = np.empty(count + 1, np.int64)
    starts[0] = 0
    return Strings(starts, np.empty(letters, np.uint16), np.empty(count, dtype), np.empty(count, np.uint8))


def as_strings(listed: Sequence[Paulis], dtype: np.dtype) -> Strings:
    """Each with the amplitude 1, and as its own orbit."""
    starts = np.cumsum([0, *map(len, listed)], dtype=np.int64)
    letters = np.array([letter for string in listed for letter in letters_of(string)], np.uint16)
    return Strings(starts, letters, np.ones(len(listed), dtype), np.ones(len(listed), np.uint8))


def one_of_each_orbit(alphabet: Alphabet, terms: PauliSum, dtype: np.dtype) -> Strings:
    """The sum must be symmetric."""
    listed, keys = list(terms), np.empty(len(terms), np.uint64)
    orbit_keys(alphabet, as_strings(listed, dtype), 0, len(alphabet.images), keys)
    _, firsts, sizes = np.unique(keys, return_index=True, return_counts=True)
    chosen = as_strings([listed[index] for index in firsts], dtype)
    chosen.amplitudes[:], chosen.copies[:] = [terms[listed[index]] for index in firsts], sizes
    return chosen


@helper
def key_of(keys: np.ndarray, letters: np.ndarray, symmetry: int) -> np.uint64:
    key = np.uint64(0)
    for letter in letters:
        key ^= keys[letter, symmetry]
    return key


@helper
def least_key(keys: np.ndarray, letters: np.ndarray) -> np.uint64:
    """The same for every string of an orbit."""
    least = key_of(keys, letters, 0)
    for symmetry in range(1, keys.shape[1]):
        least = min(least, key_of(keys, letters, symmetry))
    return least


@view_helper
def spelling(strings: Strings, index: int) -> np.ndarray:
    return strings.letters[strings.starts[index] : strings.starts[index + 1]]


@kernel
def orbit_keys(alphabet: Alphabet, strings: Strings, first: int, longest: int, out: np.ndarray) -> None:
    """For the strings from `first` on. Those with more than `longest` letters are passed over, and get 0."""
    for offset in range(len(out)):
        letters = spelling(strings, first + offset)
        out[offset] = least_key(alphabet.keys, letters) if len(letters) <= longest else np.uint64(0)


@kernel
def squared_norm(strings: Strings, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += strings.copies[index] * np.float64(strings.amplitudes[index]) ** 2
    return total


@kernel
def expectation(alphabet: Alphabet, strings: Strings, count: int, state: np.ndarray) -> float:
    """In a product state, which gives each letter's expectation."""
    total, symmetries = 0.0, alphabet.images.shape[1]
    for index in range(count):
        for symmetry in range(symmetries):
            term = np.float64(strings.amplitudes[index]) * strings.copies[index] / symmetries
            for letter in spelling(strings, index):
                term *= state[alphabet.images[letter, symmetry]]
                if term == 0:
                    break
            total += term
    return total


@kernel
def append(table: Strings, size: int, fresh: Strings, count: int) -> None:
    """The table must have the room."""
    end = table.starts[size]
    for index in range(count):
        table.starts[size + index + 1] = end + fresh.starts[index + 1]
        table.amplitudes[size + index] = fresh.amplitudes[index]
        table.copies[size + index] = fresh.copies[index]
    for index in range(fresh.starts[count]):
        table.letters[end + index] = fresh.letters[index]
