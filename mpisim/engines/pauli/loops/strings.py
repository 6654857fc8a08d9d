"""Pauli strings as lists of letters.

A letter is 4·site + Pauli, and a string lists only its sites that are not I, in any order. A string's key is the XOR of
random 64-bit keys of its letters, chosen so that the key of a product follows from the keys of its factors. Of the
strings that the symmetries map to each other, a table holds the one with the least key.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.devices.compiler import as_index
from mpisim.engines.pauli.loops.parallel import LANES, atomic_add, copy_row, helper, kernel, parallel
from mpisim.engines.pauli.machine import Machine
from mpisim.model.paulis import Paulis, X, Y, Z
from mpisim.model.symmetry import Permutation

LENGTH_BITS = 16
_LONGEST = 2**LENGTH_BITS - 1
_LAST_START = 2**46 - 1
_IDENTITY_KEY = 0x2545F4914F6CDD1D  # not 0, which marks an empty slot
_GOLDEN = 0x61C8864680B583EB


class Alphabet(NamedTuple):
    """Each array is [symmetry, letter], and the identity comes first."""

    images: Array
    keys: Array  # of those images


class Strings(NamedTuple):
    """The arrays may have room to spare."""

    spans: Array  # where a string's letters start, above LENGTH_BITS bits for their count
    letters: Array
    amplitudes: Array  # [string, lane]
    copies: Array  # the size of its orbit


def make_alphabet(group: Sequence[Permutation], order: Sequence[int]) -> Alphabet:
    """The sites draw their keys in this order."""
    sites = len(group[0])
    images = (4 * np.array(group)[:, :, None] + np.arange(4)).reshape(len(group), 4 * sites).astype(np.uint16)
    return Alphabet(images, letter_keys(sites, seed=1)[np.argsort(order)].ravel()[images])


def letter_keys(sites: int, seed: int) -> np.ndarray:
    """Random keys as [site, Pauli], such that the key of a product is the XOR of the keys."""
    keys = np.zeros((sites, 4), np.int64)
    keys[:, [X, Z]] = np.random.PCG64(seed).random_raw(2 * sites).view(np.int64).reshape(sites, 2)
    keys[:, Y] = keys[:, X] ^ keys[:, Z]
    return keys


def letters_of(string: Paulis) -> list[int]:
    return [4 * site + pauli for site, pauli in string]


def empty_strings(machine: Machine, count: int, letters: int, dtype: np.dtype) -> Strings:
    empty = machine.xp.empty
    return Strings(empty(count, np.int64), empty(letters, np.uint16), empty((count, LANES), dtype), empty(count, "u1"))


def spelled(lengths: np.ndarray, letters: np.ndarray, amplitudes: np.ndarray) -> Strings:
    """Strings on the host whose letters follow each other. Their riders start as copies of their amplitudes."""
    spans = (np.cumsum(lengths) - lengths) << LENGTH_BITS | lengths
    lanes = amplitudes[:, None] * np.array([1, 1, 1, 0], amplitudes.dtype)
    return Strings(spans, letters.astype(np.uint16), lanes, np.ones(len(spans), np.uint8))


def representatives(alphabet: Alphabet, listed: Sequence[Paulis], amplitudes: np.ndarray) -> tuple[Strings, np.ndarray]:
    """For each string, the one that stands for its orbit; and their keys. All is on the host."""
    letters = np.array([letter for string in listed for letter in letters_of(string)], np.uint16)
    strings = spelled(np.array([len(string) for string in listed], np.int64), letters, amplitudes)
    keys = np.empty(len(listed), np.int64)
    represent_all(0, len(listed), alphabet, strings, keys)
    return strings, keys


def picked(machine: Machine, strings: Strings, rows: Array) -> Strings:
    """A copy of these rows, with no room to spare."""
    if not len(rows):
        return empty_strings(machine, 0, 0, strings.amplitudes.dtype)
    letters = machine.counters(2)
    machine.compiled(_count_letters)(0, len(rows), strings, rows, letters)
    copy = empty_strings(machine, len(rows), int(letters[0]), strings.amplitudes.dtype)
    machine.compiled(_pick)(0, len(rows), strings, rows, copy, letters)
    return copy


def write_into(target: Strings, row: int, letter: int, strings: Strings) -> None:
    """Copies strings that have no room to spare to this row and this letter of others."""
    rows = slice(row, row + len(strings.spans))
    target.spans[rows] = strings.spans + (letter << LENGTH_BITS)
    target.letters[letter : letter + len(strings.letters)] = strings.letters
    target.amplitudes[rows] = strings.amplitudes
    target.copies[rows] = strings.copies


def concatenated(machine: Machine, pieces: Sequence[Strings]) -> Strings:
    rows = np.cumsum([0, *(len(piece.spans) for piece in pieces)]).tolist()
    letters = np.cumsum([0, *(len(piece.letters) for piece in pieces)]).tolist()
    whole = empty_strings(machine, rows[-1], letters[-1], pieces[0].amplitudes.dtype)
    for row, letter, piece in zip(rows, letters, pieces):
        write_into(whole, row, letter, piece)
    return whole


@helper
def start_of(span: int) -> int:
    return span >> LENGTH_BITS & _LAST_START


@helper
def length_of(span: int) -> int:
    return span & _LONGEST


@helper
def end_of(span: int) -> int:
    return start_of(span) + length_of(span)


@helper
def key_of(keys: Array, letters: Array, span: int, symmetry: int) -> int:
    """The key of a string's image, from `keys` as [symmetry, letter]."""
    key = _IDENTITY_KEY
    for position in range(start_of(span), end_of(span)):
        key ^= keys[np.uint8(symmetry), letters[position]]
    return key


@helper
def least_key(keys: Array, letters: Array, span: int) -> tuple[int, int]:
    """The least key among a string's images, and a mask of the symmetries that give it."""
    least = key_of(keys, letters, span, 0)
    symmetries = 1
    for symmetry in range(1, len(keys)):
        key = key_of(keys, letters, span, symmetry)
        symmetries = (symmetries if key >= least else 0) | as_index(key <= least) << symmetry
        least = min(least, key)
    return least, symmetries


@helper
def scrambled(key: int) -> int:
    """32 bits of a key. They are mixed, since the keys of a block form a linear space."""
    return int(as_index(np.uint64(key) * np.uint64(_GOLDEN) >> np.uint64(32)))


@helper
def represent(alphabet: Alphabet, strings: Strings, row: int) -> int:
    """Replaces a string by the one that stands for its orbit, and returns its key."""
    span = strings.spans[row]
    key, symmetries = least_key(alphabet.keys, strings.letters, span)
    keeping = 0
    chosen = 0
    for symmetry in range(len(alphabet.keys)):
        keeping += symmetries >> symmetry & 1
        chosen = symmetry if symmetries >> symmetry & 1 else chosen
    strings.copies[row] = len(alphabet.keys) // keeping
    if chosen:
        for position in range(start_of(span), end_of(span)):
            strings.letters[position] = alphabet.images[chosen, strings.letters[position]]
    return key


@kernel
def represent_all(first: int, stop: int, alphabet: Alphabet, strings: Strings, keys: Array) -> None:
    for row in parallel(first, stop):
        keys[row] = represent(alphabet, strings, row)


@kernel
def _count_letters(first: int, stop: int, strings: Strings, rows: Array, letters: Array) -> None:
    total = 0
    for index in parallel(first, stop):
        total += length_of(strings.spans[rows[index]])
    atomic_add(letters, 0, total)


@kernel
def _pick(first: int, stop: int, strings: Strings, rows: Array, copy: Strings, letters: Array) -> None:
    for index in parallel(first, stop):
        row = rows[index]
        span = strings.spans[row]
        start = atomic_add(letters, 1, length_of(span))
        for offset in range(length_of(span)):
            copy.letters[start + offset] = strings.letters[start_of(span) + offset]
        copy.spans[index] = start << LENGTH_BITS | length_of(span)
        copy.copies[index] = strings.copies[row]
        copy_row(copy.amplitudes, index, strings.amplitudes, row)
