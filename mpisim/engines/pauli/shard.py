"""One shard of a stage: some blocks, with their nodes and pairs. It makes room for the loops, and calls them."""

from collections.abc import Callable

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.loops import growth, rotation, wiring
from mpisim.engines.pauli.loops.growth import Brood, Candidates, Guests, Nursery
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
from mpisim.engines.pauli.loops.strings import empty_strings
from mpisim.engines.pauli.loops.visits import empty_visits
from mpisim.engines.pauli.machine import Machine

# Shares of the hash table's slots that are taken: when it is made, when it is made anew, and at the most.
_FIRST_LOAD, _LAST_LOAD, _FULL_LOAD = 0.5, 0.75, 0.9
_LEAST_BROOD = 128  # strings; a shard keeps arrays of this size from layer to layer
_NARROW_NODES = 2**16  # so many can be numbered by pairs of 16 bits
_SLOTS_PER_MARK_WORD = 10  # at the most
_PARTNERS_PER_NODE = 6  # a first guess, for new nodes


class Shard:
    def __init__(self, machine: Machine, gates: int) -> None:
        self._machine = machine
        self.size = 0  # of the nodes that are wired
        self._first_new = 0  # of those that were wired last
        self.fresh = self.fresh_letters = 0  # in the brood; if growth gave up, at least so many were wanted
        self._arrays = [machine.xp.empty(0, dtype) for dtype in (np.int64, np.uint32, np.int32, np.uint8)]
        self._slots, self._marks = machine.xp.empty(0, np.uint32), machine.xp.empty(0, np.int64)
        self._nodes = Nodes._make([*self._arrays, self._slots, self._marks])
        self._entered = 0  # nodes in the hash table
        pairs = machine.xp.empty(0, np.uint16 if machine.is_host else np.uint32)
        starts, twinned = np.zeros((2, gates + 1), np.int64), machine.xp.empty(0, np.uint32)
        self._links, self._twins = wiring.Links(pairs, starts, machine.counters(gates + 1), twinned), 0
        self._counters = machine.counters(len(COUNTERS))
        self._brood: Brood | None = None
        self._fertility, self._letters_per_string = 0.25, 16  # as last seen: fresh strings for each visitor, and so on

    @property
    def pair_count(self) -> int:
        return int(self._links.starts[0, -1])

    def grow(self, rules: Rules, level: float, guests: Guests, likely_most: int, may_go_on: Callable[[], bool]) -> bool:
        """Gives the new visitors nodes, and creates the brood. A second call takes the first one back.

        Before it takes more memory it asks `may_go_on`, and returns False if not.
        """
        machine, (first, known, stop) = self._machine, guests.bounds
        self.fresh = self.fresh_letters = 0
        if first == stop:
            return True
        strings = max(_LEAST_BROOD, 32 + min(int(2 * self._fertility * (stop - first)), likely_most))
        nodes, counters = (known - first) * 9 // 8 + strings // 2, self._counters
        while True:
            self._make_room(self.size + nodes)
            if self._brood is None or len(self._brood.strings.spans) < strings:
                self._brood = self._empty_brood(strings, guests.strings.amplitudes.dtype)
            brood, candidates = self._brood, machine.reused(_empty_candidates, len(self._brood.strings.spans))
            counters.fill(0)
            counters[NODES] = self.size
            has_fitted = machine.compiled(growth.grow)(rules, level, guests, self._nodes, candidates, brood, counters)
            counts = counters.tolist()
            self._entered, self.fresh_letters = counts[NODES], counts[FRESH_LETTERS]
            self.fresh = counts[FRESH] + counts[CANDIDATES]
            if has_fitted:
                self._fertility = max(self.fresh / (stop - first), self._fertility * 0.8)
                return True
            self._brood = None
            candidates.keys.fill(0)
            candidates.guesses.fill(0)
            if not may_go_on():
                return False
            if self._entered > len(self._nodes.keys):
                nodes = (self._entered - self.size) * 3 // 2
            elif counts[ROOM_TAKEN] > len(brood.strings.letters):
                self._letters_per_string = 2 * counts[ROOM_TAKEN] // strings + 1
            else:
                strings *= 3 if 3 * strings < likely_most else 2
                nodes += strings // 2

    def settle(self, rules: Rules, guests: Guests, nursery: Nursery) -> None:
        """Gives the brood its rows, and wires all new nodes."""
        self._first_new = self.size
        if self._entered > self.size:
            self._wire(rules, guests, nursery)
        if self._brood and len(self._brood.strings.spans) > _LEAST_BROOD:
            self._brood = None

    def reseat(self, first: int, seats: Array) -> None:
        """Moves the last brood, whose seats were from `first` on."""
        if self.fresh:
            self._machine.compiled(rotation.reseat)(self._first_new, self.size, first, seats, self._nodes.seats)

    def rotate(self, rules: Rules, hall: rotation.Hall) -> None:
        machine = self._machine
        values = machine.scratch("values", (self.size, LANES), hall.amplitudes.dtype)
        factors = machine.scratch("factors", (self.size,), np.float32)
        links = self._links
        wired = (self._nodes, links.twinned[: self._twins], links.pairs, links.starts)
        machine.compiled(rotation.rotate)(rules.angles, *wired, values, factors, hall)

    def _wire(self, rules: Rules, guests: Guests, nursery: Nursery) -> None:
        assert self._brood
        machine, counters, (first, known, _) = self._machine, self._counters, guests.bounds
        new, wire = self._entered - self.size, machine.compiled(wiring.wire)
        partners = new * max(_PARTNERS_PER_NODE, 3 * self.pair_count // (self.size + 1))
        while True:
            found = machine.reused(_empty_found, partners)
            self._make_room_for_links(len(found.keys), new - (known - first) - self.fresh)
            counters[PAIRS], counters[TWINS] = 0, self._twins
            self._links.counts.fill(0)
            if wire(rules, guests, self._brood, nursery, self._nodes, self._links, found, counters):
                break
            partners = int(counters[PAIRS])
        self.size, self._twins = self._entered, int(counters[TWINS])

    def _make_room_for_links(self, new_pairs: int, new_twins: int) -> None:
        (pairs, starts, counts, twinned), used = self._links, 2 * self.pair_count
        if self._entered > _NARROW_NODES and pairs.itemsize == 2:
            pairs = pairs[:used].astype(np.uint32)
        pairs = self._machine.with_room(pairs, used, used + 2 * new_pairs)
        twinned = self._machine.with_room(twinned, self._twins, self._twins + new_twins)
        self._links = wiring.Links(pairs, starts, counts, twinned)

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


def _empty_candidates(machine: Machine, count: int) -> Candidates:
    """Growth leaves them empty again, if it succeeds."""
    keys, guesses = (
        machine.scratch("keys", (2 * count,), np.int64),
        machine.scratch("factors", (2 * count,), np.float32),
    )
    keys.fill(0)
    guesses.fill(0)
    return Candidates(keys, guesses, *machine.scratch("lists", (3, count), np.uint32))


def _empty_found(machine: Machine, count: int) -> wiring.Found:
    return wiring.Found(machine.scratch("keys", (count,), np.int64), *machine.scratch("lists", (2, count), np.uint32))
