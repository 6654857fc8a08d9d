"""Loops that read values off a table. Sums are in fixed point, so that they do not depend on the order of rows."""

from math import frexp, ldexp
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.devices.compiler import as_index
from mpisim.engines.pauli.loops.parallel import HEAVY, LIGHT, OWN, atomic_add, copy_row, helper, kernel, parallel
from mpisim.engines.pauli.loops.strings import Alphabet, Strings, end_of, key_of, length_of, start_of

EXPECTATION_SCALE = 2.0**52  # an observable of norm 1 has an expectation below 2¹¹, having fewer than 2²² terms
SQUARE_BITS = 57  # of a squared norm in fixed point
_LOG_SCALE = 2.0**52
_LEAST_LOG = -(2**60)


class Spins(NamedTuple):
    """Each letter's expectation in a product state. Logs are whole numbers, so that their sum has no order."""

    signs: Array
    logs: Array


class Wanted(NamedTuple):
    """The strings whose amplitudes are read out."""

    keys: Array  # in rising order
    longest: int


def make_spins(state: np.ndarray) -> Spins:
    """`state` is [site, Pauli]."""
    values = state.ravel()
    logs = np.log(np.abs(values), out=np.zeros(len(values)), where=values != 0)
    return Spins(np.sign(values).astype(np.int8), np.rint(logs * _LOG_SCALE).astype(np.int64))


def square_scale(squared_norm: float) -> float:
    """The power of two by which squares become whole numbers, with room for a norm that grows a few times."""
    return ldexp(1.0, SQUARE_BITS - max(frexp(squared_norm)[1], -900))


@helper
def fixed_square(strings: Strings, row: int, scale: float) -> int:
    amplitude = np.float64(strings.amplitudes[row, OWN])
    return int(as_index(amplitude * amplitude * scale * strings.copies[row] + 0.5))


@kernel
def add_squares(first: int, stop: int, strings: Strings, scale: float, sums: Array) -> None:
    total = 0
    for row in parallel(first, stop):
        total += fixed_square(strings, row, scale)
    atomic_add(sums, 0, total)


@kernel
def find_overlaps(first: int, stop: int, spins: Spins, strings: Strings, out: Array) -> None:
    """The expectation of each orbit's sum. The symmetries keep the state, so all its strings have the same."""
    for row in parallel(first, stop):
        weight = as_index(strings.copies[row])
        log = 0
        for position in range(start_of(strings.spans[row]), end_of(strings.spans[row])):
            weight *= spins.signs[strings.letters[position]]
            log = max(log + spins.logs[strings.letters[position]], _LEAST_LOG)
        out[row] = weight * np.exp(log / _LOG_SCALE) if weight else 0.0


@kernel
def add_expectations(first: int, stop: int, overlaps: Array, strings: Strings, sums: Array) -> None:
    own = 0
    light = 0
    heavy = 0
    for row in parallel(first, stop):
        if overlaps[row]:
            weight = overlaps[row] * EXPECTATION_SCALE
            own += as_index(np.rint(weight * strings.amplitudes[row, OWN]))
            light += as_index(np.rint(weight * strings.amplitudes[row, LIGHT]))
            heavy += as_index(np.rint(weight * strings.amplitudes[row, HEAVY]))
    atomic_add(sums, OWN, own)
    atomic_add(sums, LIGHT, light)
    atomic_add(sums, HEAVY, heavy)


@kernel
def find_wanted(first: int, stop: int, alphabet: Alphabet, wanted: Wanted, strings: Strings, rows: Array) -> None:
    """Notes 1 + its row for each wanted string among these."""
    for row in parallel(first, stop):
        if length_of(strings.spans[row]) > wanted.longest:
            continue
        key = key_of(alphabet.keys, strings.letters, strings.spans[row], 0)
        low = 0
        high = len(wanted.keys) - 1
        while low < high:
            middle = low + high >> 1
            if wanted.keys[middle] < key:
                low = middle + 1
            else:
                high = middle
        if wanted.keys[low] == key:
            rows[low] = row + 1


@kernel
def read_wanted(first: int, stop: int, strings: Strings, rows: Array, out: Array) -> None:
    for index in parallel(first, stop):
        if rows[index]:
            copy_row(out, index, strings.amplitudes, rows[index] - 1)
