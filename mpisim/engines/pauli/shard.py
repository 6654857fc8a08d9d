"""One shard of a stage: some blocks, with their nodes and pairs. It makes room for the loops, and calls them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.loops import growth, rotation, wiring
from mpisim.engines.pauli.loops.growth import Brood, Candidates
from mpisim.engines.pauli.loops.nodes import (
    CANDIDATES,
    COUNTERS,
    FRESH,
    FRESH_LETTERS,
    NODES,
    PAIRS,
    ROOM_TAKEN,
    TWINS,
    Nodes,
    enter,
)
from mpisim.engines.pauli.loops.parallel import LANES
from mpisim.engines.pauli.loops.rules import Rules
from mpisim.engines.pauli.loops.strings import Strings, empty_strings
from mpisim.engines.pauli.loops.visits import Visits, empty_visits
from mpisim.engines.pauli.machine import Machine

# Shares of the hash table's slots that are taken: when it is made, when it is made anew, and at the most.
_FIRST_LOAD, _LAST_LOAD, _FULL_LOAD = 0.5, 0.75, 0.9
_LEAST_BROOD = 256
_SLOTS_PER_MARK_WORD = 10  # at the most
_PARTNERS_PER_NODE = 6  # a first guess, for new nodes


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


class Shard:
    def __init__(self, machine: Machine, gates: int) -> None:
        self._machine = machine
        self.size = 0  # of the nodes that are wired
        self.fresh = self.fresh_letters = 0  # in the brood; if growth gave up, at least so many were wanted
        self._arrays = [machine.xp.empty(0, dtype) for dtype in (np.int64, np.uint32, np.int32, np.uint8)]
        self._slots, self._marks = machine.xp.empty(0, np.uint32), machine.xp.empty(0, np.int64)
        self._nodes = Nodes._make([*self._arrays, self._slots, self._marks])
        self._twinned, self._twin_count = machine.xp.empty(0, np.uint32), 0  # the first node of each set of twins
        self._entered = 0  # nodes in the hash table
        self._pairs = machine.xp.empty(0, np.uint16 if machine.is_host else np.uint32)
        self._starts = np.zeros((2, gates + 1), np.int64)
        self._brood: Brood | None = None
        self._fertility, self._letters_per_string = 0.25, 16  # as last seen: fresh strings for each visitor, and so on

    @property
    def pair_count(self) -> int:
        return int(self._starts[0, -1])

    def grow(self, rules: Rules, level: float, guests: Guests, likely_most: int, may_go_on: Callable[[], bool]) -> bool:
        """Gives the new visitors nodes, and creates the brood. A second call takes the first one back.

        Before it takes more memory it asks `may_go_on`, and returns False if not.
        """
        machine, (first, known, stop) = self._machine, guests.bounds
        self.fresh = self.fresh_letters = 0
        if first == stop:
            return True
        strings = _LEAST_BROOD + min(int(2 * self._fertility * (stop - first)), likely_most)
        nodes = (known - first) * 9 // 8 + strings // 2
        while True:
            self._make_room(self.size + nodes)
            self._brood = brood = self._empty_brood(strings, guests.strings.amplitudes.dtype)
            counters = machine.counters(len(COUNTERS))
            counters[NODES] = self.size
            arguments = (guests.strings, guests.visits, self._nodes, self._empty_candidates(strings), brood, counters)
            has_fitted = machine.compiled(growth.grow)(guests.bounds, rules, level, *arguments)
            counts = counters.tolist()
            self._entered, self.fresh_letters = counts[NODES], counts[FRESH_LETTERS]
            self.fresh = counts[FRESH] + counts[CANDIDATES]
            if has_fitted:
                self._fertility = max(self.fresh / (stop - first), self._fertility * 0.8)
                return True
            self._brood = None
            if not may_go_on():
                return False
            if self._entered > len(self._nodes.keys):
                nodes = (self._entered - self.size) * 3 // 2
            elif counts[ROOM_TAKEN] > len(brood.strings.letters):
                self._letters_per_string = 2 * counts[ROOM_TAKEN] // strings + 1
            else:
                strings *= 3 if 3 * strings < likely_most else 2
                nodes += strings // 2

    def advance(self, rules: Rules, guests: Guests, nursery: Nursery, amplitudes: Array) -> None:
        """Settles the brood, wires all new nodes, rotates, and absorbs."""
        machine = self._machine
        if self._brood and self.fresh:
            letters = machine.xp.array([nursery.letter], np.int64)
            machine.compiled(growth.settle)(0, self.fresh, self._brood.strings, nursery.strings, nursery.row, letters)
        if self._entered > self.size:
            self._wire(rules, guests, nursery.seat)
        self._brood = None
        values = machine.scratch("values", (self.size, LANES), amplitudes.dtype)
        factors = machine.scratch("factors", (self.size,), np.float32)
        wired = (self._nodes, self._twinned[: self._twin_count], self._pairs, self._starts)
        machine.compiled(rotation.rotate)(rules.angles, *wired, values, factors, amplitudes)

    def _wire(self, rules: Rules, guests: Guests, first_seat: int) -> None:
        assert self._brood
        machine, (first, known, _), new = self._machine, guests.bounds, self._entered - self.size
        find_partners = machine.compiled(wiring.find_partners)
        self._twinned = machine.with_room(
            self._twinned, self._twin_count, self._twin_count + new - known + first - self.fresh
        )
        room, count = -1, new * max(_PARTNERS_PER_NODE, 3 * self.pair_count // (self.size + 1))
        while count > room:
            room, counters = count, machine.counters(len(COUNTERS))
            keys, lists = machine.scratch("keys", (room,), np.int64), machine.scratch("lists", (2, room), np.uint32)
            found = wiring.Found(keys, lists[0], lists[1], machine.counters(self._starts.shape[1]))
            outputs = (self._nodes, found, self._twinned[self._twin_count :], counters)
            if known > first:
                find_partners(first, known, rules, guests.strings, guests.visits, 0, *outputs)
            if self.fresh:
                find_partners(0, self.fresh, rules, *self._brood, first_seat, *outputs)
            counts = counters.tolist()
            count = counts[PAIRS]
        if self._entered > np.iinfo(self._pairs.dtype).max:
            self._pairs = self._pairs[: 2 * self.pair_count].astype(np.uint32)
        self._pairs = machine.with_room(self._pairs, 2 * self.pair_count, 2 * (self.pair_count + count))
        machine.compiled(wiring.add_pairs)(count, found, rules.angles.weights, self._nodes, self._pairs, self._starts)
        self.size, self._twin_count = self._entered, self._twin_count + counts[TWINS]

    def _make_room(self, wanted: int) -> None:
        """Afterwards the hash table has just the wired nodes, and room for `wanted` in all."""
        machine, slots = self._machine, len(self._nodes.slots)
        if wanted > len(self._nodes.keys):
            self._arrays = [machine.with_room(array, self.size, wanted) for array in self._arrays]
        elif wanted <= _LAST_LOAD * slots and self._entered == self.size:
            return
        is_stale = wanted > _LAST_LOAD * slots or self._entered > self.size
        if wanted > _LAST_LOAD * slots:
            slots = int(wanted / _FIRST_LOAD)
        most, words = int(_FULL_LOAD * slots), 1 << (slots // _SLOTS_PER_MARK_WORD).bit_length()
        self._slots, self._marks = machine.with_room(self._slots, 0, slots), machine.with_room(self._marks, 0, words)
        self._nodes = Nodes._make([*(array[:most] for array in self._arrays), self._slots[:slots], self._marks[:words]])
        if is_stale:
            self._nodes.slots.fill(0)
            self._nodes.marks.fill(0)
            machine.compiled(enter)(0, self.size, self._nodes)
            self._entered = self.size

    def _empty_brood(self, count: int, dtype: np.dtype) -> Brood:
        strings = empty_strings(self._machine, count, count * self._letters_per_string, dtype)
        return Brood(strings, empty_visits(self._machine, count))

    def _empty_candidates(self, count: int) -> Candidates:
        scratch, slots = self._machine.scratch, 2 * count
        keys, guesses = scratch("keys", (slots,), np.int64), scratch("factors", (slots,), np.float32)
        keys.fill(0)
        guesses.fill(0)
        return Candidates(keys, guesses, *scratch("lists", (3, count), np.uint32))
