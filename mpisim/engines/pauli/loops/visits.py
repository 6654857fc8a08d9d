"""Finds the strings that a stage must look at, and sorts them by where their blocks are.

A *visitor* is a string that is new to the stage, or has just reached the amplitude at which it creates a partner. Only
visitors' letters are read. For all other strings a stage needs nothing but their amplitudes.
"""

from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.devices.compiler import as_index
from mpisim.engines.pauli.loops.generators import touched_words
from mpisim.engines.pauli.loops.parallel import OWN, atomic_add, helper, inner_loop, kernel, parallel, transfer
from mpisim.engines.pauli.loops.rules import Rules, boost
from mpisim.engines.pauli.loops.strings import Strings, least_key, scrambled
from mpisim.engines.pauli.machine import Machine

_COST_OF_LETTERS = 16  # of reading a string's letters, beside reading its amplitude
_ROUNDED_DOWN = 1 - 2**-20  # a trigger in float32 that was too high would hide a visitor


class Visits(NamedTuple):
    rows: Array  # of the visitor's letters
    seats: Array  # of its amplitudes
    frames: Array  # a mask of the symmetries that map it into the block that is evolved
    nodes: Array  # its first node, once it has one


class Places(NamedTuple):
    """A block's place is its scrambled key over `divisor`, modulo `modulus`."""

    divisor: int
    modulus: int


def empty_visits(machine: Machine, count: int) -> Visits:
    empty = machine.xp.empty
    return Visits(empty(count, np.uint32), empty(count, np.uint32), empty(count, np.int64), empty(count, np.uint32))


def visitors(
    machine: Machine, rules: Rules, level: float, strings: Strings, triggers: Array, known: int, among: range
) -> Array:
    """The visitors among these rows. The stage has seen the first `known`, and amplitudes count `level` times less.

    `triggers` has, for each row, an amplitude below which it has nothing to create. They are raised here, as if the
    visitors got all the partners that they ask for.
    """

    def scan(first: int, stop: int) -> Array:
        triggered, rows = machine.scratch("visitors", (2, stop - first), np.uint32)
        outputs = triggered, rows, machine.counters(2)
        return rows[: machine.compiled(_scan)(first, stop, rules, level, strings, triggers, known, *outputs)].copy()

    cost = 1 + _COST_OF_LETTERS * (among.stop - known) // max(len(among), 1)
    return machine.joined(machine.over_tiles(scan, among.start, among.stop, cost))


def sorted_visits(
    machine: Machine, blocks: Array, strings: Strings, listed: tuple[Array, Array], known: int, places: Places
) -> tuple[Visits, list[int]]:
    """Sorts rows and their seats by place. In each place the new ones come first, whose rows are from `known` on.

    Those of place p lie from bounds[2p] to bounds[2p + 1], and the others from there to bounds[2p + 2].
    """
    count = len(listed[0])
    bins = machine.xp.empty(count, np.uint32)
    visits, ordered = Visits(*listed, machine.xp.empty(count, np.int64), bins), empty_visits(machine, count)

    def locate(first: int, stop: int) -> None:
        machine.compiled(_locate)(first, stop, blocks, strings, visits, known, places, bins)

    bounds = np.zeros(2 * places.modulus + 1, np.int64)
    if count:
        machine.over_tiles(locate, 0, count, _COST_OF_LETTERS)
        machine.compiled(_sort)(visits, bins, ordered, machine.counters(len(bounds)), bounds)
    return ordered, bounds.tolist()


@kernel
def _scan(
    first: int,
    stop: int,
    rules: Rules,
    level: float,
    strings: Strings,
    triggers: Array,
    known: int,
    triggered: Array,
    rows: Array,
    counts: Array,
) -> int:
    _find_triggered(first, stop, level, strings.amplitudes, triggers, triggered, counts)
    _raise_triggers(0, int(counts[0]), rules, level, strings, triggers, known, triggered, rows, counts)
    return int(counts[1])


@inner_loop
def _find_triggered(
    first: int, stop: int, level: float, amplitudes: Array, triggers: Array, triggered: Array, counts: Array
) -> None:
    for row in parallel(first, stop):
        if abs(amplitudes[row, OWN]) >= level * triggers[row]:
            triggered[atomic_add(counts, 0, 1)] = row


@inner_loop
def _raise_triggers(
    first: int,
    stop: int,
    rules: Rules,
    level: float,
    strings: Strings,
    triggers: Array,
    known: int,
    triggered: Array,
    rows: Array,
    counts: Array,
) -> None:
    for index in parallel(first, stop):
        row = triggered[index]
        size = abs(strings.amplitudes[row, OWN]) / level
        span = strings.spans[row]
        first_word, stop_word = touched_words(rules.generators, strings.letters, span)
        if first_word >= stop_word:  # the stage leaves it alone
            triggers[row] = np.inf
            continue
        factor = boost(rules.alphabet, strings.letters, span)
        step = _first_above(rules.angles.steps, size * factor)
        triggers[row] = _ROUNDED_DOWN * rules.angles.steps[step] / factor
        if step > 0 or row >= known:
            rows[atomic_add(counts, 1, 1)] = row


@helper
def _first_above(steps: Array, value: float) -> int:
    low = 0
    high = len(steps) - 1
    while low < high:
        middle = low + high >> 1
        if steps[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _locate(
    first: int, stop: int, blocks: Array, strings: Strings, visits: Visits, known: int, places: Places, bins: Array
) -> None:
    for visit in parallel(first, stop):
        block, frames = least_key(blocks, strings.letters, strings.spans[visits.rows[visit]])
        place = np.uint32(np.uint32(scrambled(block)) // np.uint32(places.divisor)) % np.uint32(places.modulus)
        visits.frames[visit] = frames
        bins[visit] = 2 * as_index(place) + as_index(visits.rows[visit] < known)


@kernel
def _sort(visits: Visits, bins: Array, ordered: Visits, cursors: Array, bounds: np.ndarray) -> None:
    """A counting sort."""
    _count(0, len(bins), bins, cursors)
    transfer(bounds, cursors)
    for index in range(1, len(bounds)):
        bounds[index] += bounds[index - 1]
    transfer(cursors, bounds)
    _deal(0, len(bins), visits, bins, ordered, cursors)


@inner_loop
def _count(first: int, stop: int, bins: Array, counts: Array) -> None:
    for visit in parallel(first, stop):
        atomic_add(counts, bins[visit] + 1, 1)


@inner_loop
def _deal(first: int, stop: int, visits: Visits, bins: Array, ordered: Visits, cursors: Array) -> None:
    for visit in parallel(first, stop):
        place = atomic_add(cursors, bins[visit], 1)
        ordered.rows[place] = visits.rows[visit]
        ordered.seats[place] = visits.seats[visit]
        ordered.frames[place] = visits.frames[visit]
