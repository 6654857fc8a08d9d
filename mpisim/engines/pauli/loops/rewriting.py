"""Loops for the gates that join no two strings: noise, and rotations by quarter turns."""

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.loops.generators import WORD, Generators, clashes_in, multiply, words_of
from mpisim.engines.pauli.loops.parallel import OWN, atomic_add, helper, kernel, lowest_bit, parallel, scale_row
from mpisim.engines.pauli.loops.readout import fixed_square
from mpisim.engines.pauli.loops.strings import (
    LENGTH_BITS,
    Alphabet,
    Strings,
    empty_strings,
    length_of,
    picked,
    represent,
    start_of,
)
from mpisim.engines.pauli.machine import Machine


@kernel
def find_damping(first: int, stop: int, generators: Generators, factors: Array, strings: Strings, out: Array) -> None:
    """The factor by which noise multiplies each string."""
    for row in parallel(first, stop):
        product = 1.0
        first_word, stop_word = words_of(generators, strings.letters, strings.spans[row])
        for word in range(first_word, stop_word):
            clashes, _ = clashes_in(generators, strings.letters, strings.spans[row], word)
            while clashes:
                product *= factors[WORD * word + lowest_bit(clashes)]
                clashes &= clashes - 1
        out[row] = product


@kernel
def damp(first: int, stop: int, damping: Array, strings: Strings, scale: float, sums: Array) -> None:
    """Multiplies each string by its factor, and adds up the squared norm before and after."""
    before = 0
    after = 0
    for row in parallel(first, stop):
        before += fixed_square(strings, row, scale)
        scale_row(strings.amplitudes, row, strings.amplitudes, row, damping[row], damping[row], damping[row])
        after += fixed_square(strings, row, scale)
    atomic_add(sums, 0, before)
    atomic_add(sums, 1, after)


def turned(
    machine: Machine,
    alphabet: Alphabet,
    generators: Generators,
    quarters: Array,
    strings: Strings,
    rows: range,
    threshold: float,
) -> Strings:
    """What quarter turns make of those among the rows whose amplitudes reach the threshold."""
    chosen, counters = machine.xp.empty(len(rows), np.uint32), machine.counters(3)
    machine.compiled(_choose)(rows.start, rows.stop, generators, strings, threshold, chosen, counters)
    count, room, _ = counters.tolist()
    loose = empty_strings(machine, count, room, strings.amplitudes.dtype)
    machine.compiled(_turn)(0, count, alphabet, generators, quarters, strings, chosen, loose, counters)
    return picked(machine, loose, machine.xp.arange(count, dtype=np.uint32))


@helper
def _room_to_turn(generators: Generators, letters: Array, span: int) -> int:
    """Each clash adds one letter at most."""
    room = length_of(span)
    first_word, stop_word = words_of(generators, letters, span)
    for word in range(first_word, stop_word):
        clashes, _ = clashes_in(generators, letters, span, word)
        while clashes:
            room += 1
            clashes &= clashes - 1
    return room


@kernel
def _choose(
    first: int, stop: int, generators: Generators, strings: Strings, threshold: float, chosen: Array, counters: Array
) -> None:
    room = 0
    for row in parallel(first, stop):
        if abs(strings.amplitudes[row, OWN]) >= threshold:
            chosen[atomic_add(counters, 0, 1)] = row
            room += _room_to_turn(generators, strings.letters, strings.spans[row])
    atomic_add(counters, 1, room)


@kernel
def _turn(
    first: int,
    stop: int,
    alphabet: Alphabet,
    generators: Generators,
    quarters: Array,
    strings: Strings,
    chosen: Array,
    out: Strings,
    counters: Array,
) -> None:
    for index in parallel(first, stop):
        span = strings.spans[chosen[index]]
        start = atomic_add(counters, 2, _room_to_turn(generators, strings.letters, span))
        for offset in range(length_of(span)):
            out.letters[start + offset] = strings.letters[start_of(span) + offset]
        end = start + length_of(span)
        sign = 1
        first_word, stop_word = words_of(generators, strings.letters, span)
        for word in range(first_word, stop_word):
            clashes, _ = clashes_in(generators, strings.letters, span, word)
            while clashes:
                gate = WORD * word + lowest_bit(clashes)
                clashes &= clashes - 1
                if quarters[gate] >= 2:
                    sign = -sign
                if quarters[gate] & 1:
                    sign *= _sign(generators, gate, out.letters, start, end)
                    for factor in range(2):
                        end = multiply(out.letters, start, end, generators.letters[gate, factor])
        out.spans[index] = start << LENGTH_BITS | end - start
        scale_row(out.amplitudes, index, strings.amplitudes, chosen[index], sign, sign, sign)
        represent(alphabet, out, index)


@helper
def _sign(generators: Generators, gate: int, letters: Array, start: int, end: int) -> int:
    """The sign of i·P·G, for a string P that anticommutes with the gate's G."""
    _, positive = clashes_in(generators, letters, start << LENGTH_BITS | end - start, gate // WORD)
    return 2 * (positive >> gate % WORD & 1) - 1
