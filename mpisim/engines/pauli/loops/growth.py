"""Creates the strings that a stage needs, in rounds, before anything is rotated.

In a round each string at or above its trigger proposes its missing partners. A new string gets a guess of its
amplitude: the largest that one of its parents alone would give it by the end of the stage. It proposes in the next
round if that guess reaches its own trigger. A set and a maximum do not depend on the order in which they are filled, so
neither does the result.
"""

from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.loops.generators import WORD, clashes_in, multiply, words_of
from mpisim.engines.pauli.loops.nodes import (
    CANDIDATES,
    FRESH,
    FRESH_LETTERS,
    NEXT_LETTER,
    NODES,
    ROOM_TAKEN,
    Nodes,
    add_nodes,
    enter,
    find,
    first_slot,
    is_marked,
)
from mpisim.engines.pauli.loops.parallel import (
    AHEAD,
    OWN,
    atomic_add,
    atomic_max,
    claim,
    helper,
    inner_loop,
    kernel,
    lowest_bit,
    parallel,
    prefetch,
)
from mpisim.engines.pauli.loops.rules import Rules, boost
from mpisim.engines.pauli.loops.strings import (
    LENGTH_BITS,
    Strings,
    key_of,
    least_key,
    length_of,
    represent,
    scrambled,
    start_of,
)
from mpisim.engines.pauli.loops.visits import Visits


class Candidates(NamedTuple):
    """The strings that one round proposes. `keys` and `guesses` are a hash table, and the rest lists its entries."""

    keys: Array
    guesses: Array
    slots: Array
    parents: Array  # the visit of any one parent
    gates: Array  # the gate that leads from that parent


class Guests(NamedTuple):
    """The visitors of one shard."""

    strings: Strings
    visits: Visits
    bounds: tuple[int, int, int]  # of its new visitors, and then its known ones


class Nursery(NamedTuple):
    """Where a shard's brood goes."""

    strings: Strings
    row: int
    letter: int
    seat: int  # of that row's amplitudes


class Brood(NamedTuple):
    """The strings that a shard has created in this stage. Their amplitudes are the guesses."""

    strings: Strings
    visits: Visits


@kernel
def grow(
    rules: Rules, level: float, guests: Guests, nodes: Nodes, candidates: Candidates, brood: Brood, counters: Array
) -> bool:
    """All rounds, with triggers `level` times as high. False if an array was too short, as the counters show."""
    strings, visits, (first, known, stop) = guests
    made = 0
    while True:
        entered = int(counters[NODES])
        add_nodes(first, known, rules.alphabet, strings, visits, nodes, counters)
        if int(counters[NODES]) > len(nodes.keys):
            return False
        enter(entered, int(counters[NODES]), nodes)
        _propose(first, stop, rules, level, made == 0, strings, visits, nodes, candidates, counters)
        found = int(counters[CANDIDATES])
        if found == 0:
            return True
        if made + found > len(brood.strings.spans):
            return False
        _spell(0, found, rules, strings, visits, candidates, brood, made, counters)
        if int(counters[ROOM_TAKEN]) > len(brood.strings.letters):
            return False
        strings, visits = brood
        first, known, stop = made, made + found, made + found
        made += found
        counters[FRESH] = made
        counters[CANDIDATES] = 0


@inner_loop
def _propose(
    first: int,
    stop: int,
    rules: Rules,
    level: float,
    is_first_round: bool,
    strings: Strings,
    visits: Visits,
    nodes: Nodes,
    candidates: Candidates,
    counters: Array,
) -> None:
    generators = rules.generators
    angles = rules.angles
    for visit in parallel(first, stop):
        prefetch(strings.amplitudes, visits.rows[min(visit + AHEAD // 4, stop - 1)])
        prefetch(strings.spans, visits.rows[min(visit + AHEAD // 4, stop - 1)])
        prefetch(strings.letters, start_of(strings.spans[visits.rows[min(visit + 1, stop - 1)]]))
        span = strings.spans[visits.rows[visit]]
        size = np.float64(abs(strings.amplitudes[visits.rows[visit], OWN]))
        reach = size * boost(rules.alphabet, strings.letters, span) / level
        if reach < angles.steps[0]:
            continue
        frames = visits.frames[visit]
        frame = lowest_bit(frames)
        key = key_of(rules.alphabet.keys, strings.letters, span, frame)
        retained = _retained(rules, strings.letters, span, nodes, key, frame)
        size *= retained if is_first_round else 1.0
        first_word, stop_word = words_of(generators, strings.letters, span)
        for word in range(first_word, stop_word):
            clashes, positive = clashes_in(generators, strings.letters, span, word)
            clashes &= positive | angles.backward
            while clashes:
                gate = WORD * word + lowest_bit(clashes)
                clashes &= clashes - 1
                partner = key ^ generators.keys[frame, gate]
                if reach < angles.triggers[gate] or (is_marked(nodes, partner) and find(nodes, partner) >= 0):
                    continue
                twins = frames & frames - 1
                while twins:  # twins are one string, which goes by the least of their keys
                    twin = key_of(rules.alphabet.keys, strings.letters, span, lowest_bit(twins))
                    partner = min(partner, twin ^ generators.keys[lowest_bit(twins), gate])
                    twins &= twins - 1
                guess = np.float32(size * abs(angles.sin[gate]) / angles.cos[gate])
                _offer(candidates, counters, partner, guess, visit, gate)


@helper
def _retained(rules: Rules, letters: Array, span: int, nodes: Nodes, key: int, frame: int) -> float:
    """The share of its amplitude that a string keeps under the whole stage. Each partner gets tan θ times as much.

    On the way it has the partners' slots fetched.
    """
    share = 1.0
    first_word, stop_word = words_of(rules.generators, letters, span)
    for word in range(first_word, stop_word):
        clashes, _ = clashes_in(rules.generators, letters, span, word)
        while clashes:
            gate = WORD * word + lowest_bit(clashes)
            share *= rules.angles.cos[gate]
            prefetch(nodes.slots, first_slot(nodes, key ^ rules.generators.keys[frame, gate]))
            clashes &= clashes - 1
    return share


@helper
def _offer(candidates: Candidates, counters: Array, key: int, guess: np.float32, parent: int, gate: int) -> None:
    if atomic_add(counters, CANDIDATES, 0) > len(candidates.slots):  # the round has failed already
        return
    slot = scrambled(key) * len(candidates.keys) >> 32
    for _ in range(len(candidates.keys)):
        holder = claim(candidates.keys, slot, key)
        if holder == 0:
            index = atomic_add(counters, CANDIDATES, 1)
            if index < len(candidates.slots):
                candidates.slots[index] = slot
                candidates.parents[index] = parent
                candidates.gates[index] = gate
        if holder == 0 or holder == key:
            atomic_max(candidates.guesses, slot, guess)
            return
        slot = slot + 1 if slot + 1 < len(candidates.keys) else 0


@inner_loop
def _spell(
    first: int,
    stop: int,
    rules: Rules,
    strings: Strings,
    visits: Visits,
    candidates: Candidates,
    brood: Brood,
    made: int,
    counters: Array,
) -> None:
    """Turns the candidates into strings, after the `made` that the brood has, and empties their slots."""
    fresh = brood.strings
    for index in parallel(first, stop):
        parent = strings.spans[visits.rows[candidates.parents[index]]]
        start = atomic_add(counters, ROOM_TAKEN, length_of(parent) + 2)
        if start + length_of(parent) + 2 > len(fresh.letters):
            continue
        for offset in range(length_of(parent)):
            fresh.letters[start + offset] = strings.letters[start_of(parent) + offset]
        end = start + length_of(parent)
        for factor in range(2):
            end = multiply(fresh.letters, start, end, rules.generators.letters[candidates.gates[index], factor])
        atomic_add(counters, FRESH_LETTERS, end - start)

        row = made + index
        fresh.spans[row] = start << LENGTH_BITS | end - start
        fresh.amplitudes[row, OWN] = candidates.guesses[candidates.slots[index]]
        fresh.copies[row] = 1
        frames = 1
        if len(rules.blocks) > 1:
            represent(rules.alphabet, fresh, row)
            _, frames = least_key(rules.blocks, fresh.letters, fresh.spans[row])
        brood.visits.rows[row] = row
        brood.visits.seats[row] = row
        brood.visits.frames[row] = frames
        candidates.keys[candidates.slots[index]] = 0
        candidates.guesses[candidates.slots[index]] = 0


@inner_loop
def settle(first: int, stop: int, fresh: Strings, target: Strings, first_row: int, counters: Array) -> None:
    """Copies a brood to its rows of a table, with the amplitude 0."""
    for index in parallel(first, stop):
        span = fresh.spans[index]
        start = atomic_add(counters, NEXT_LETTER, length_of(span))
        for offset in range(length_of(span)):
            target.letters[start + offset] = fresh.letters[start_of(span) + offset]
        target.spans[first_row + index] = start << LENGTH_BITS | length_of(span)
        target.copies[first_row + index] = fresh.copies[index]
        for lane in range(target.amplitudes.shape[1]):
            target.amplitudes[first_row + index, lane] = 0
