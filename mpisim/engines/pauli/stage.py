"""A stage of commuting rotations on one table: grow, wire, rotate, absorb.

Blocks evolve apart. Each goes to a member and there to a shard, by its key, and a thread takes a whole shard. Neither
the set of strings nor any amplitude depends on that division.
"""

from functools import partial
from itertools import accumulate
from math import ceil
from operator import methodcaller

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.levels import least_step
from mpisim.engines.pauli.loops.growth import Guests, Nursery
from mpisim.engines.pauli.loops.rules import Rules
from mpisim.engines.pauli.loops.visits import Places, sorted_visits, visitors
from mpisim.engines.pauli.seating import AtHome, OnLoan
from mpisim.engines.pauli.shard import Shard
from mpisim.engines.pauli.table import Table


class Stage:
    """All members call `rotate` at once."""

    def __init__(self, table: Table, gates: int, shards: int, is_at_home: bool, most_new: float = np.inf) -> None:
        """If more than `most_new` strings of the whole table are new to it, it takes them in batches."""
        self._table, self._machine, self._most_new = table, table.machine, most_new
        self._seating = AtHome(table) if is_at_home else OnLoan(table)
        self.shards = [Shard(table.machine, gates) for _ in range(shards)]
        self._known = self._known_to_all = 0  # rows that it has seen: of this member, and of all
        self._triggers = table.machine.xp.empty(0, np.float32)
        self._served: Rules | None = None  # those by which the triggers were raised

    def rotate(self, rules: Rules, level: float) -> None:
        """Creates strings with triggers `level` times as high, or higher still where the table is full."""
        table = self._table
        if rules is not self._served:
            self._triggers[: self._known] = 0
        self._admit_batches(rules)
        known = self._known
        rows = self._visitors(rules, level, range(table.size))
        if not len(rows) and table.peers.size == 1 and not table.ledger.step:  # as in most late layers
            self._machine.map(methodcaller("rotate", rules, table.hall), self.shards, table.size)
            self._served = rules
            return
        guests = self._guests(rules, rows, known)
        self._served = rules if self._grow(rules, guests, level) else None
        self._advance(rules, guests)
        del guests
        if moves := self._seating.leave():
            for shard in self.shards:
                shard.reseat(*moves)
        self._know_rows(table.size)
        self._known_to_all = table.ledger.strings

    def _admit_batches(self, rules: Rules) -> None:
        """Wires all new strings but the last batch. After a restart all are new, and would double the memory."""
        table = self._table
        batches = ceil((table.ledger.strings - self._known_to_all) / self._most_new)
        for left in range(batches, 1, -1):
            self._admit(rules, range(self._known, self._known + (table.size - self._known) // left))

    def _admit(self, rules: Rules, batch: range) -> None:
        guests = self._guests(rules, self._visitors(rules, 1.0, batch), batch.start)
        self._triggers[batch.start : batch.stop] = 0  # they create nothing yet
        nursery = self._seating.seat(0, 0)

        def wire(index: int) -> None:
            self.shards[index].grow(rules, np.inf, guests[index], 0, lambda: True)
            self.shards[index].settle(rules, guests[index], nursery)

        self._machine.map(wire, range(len(guests)), self._table.size)

    def _advance(self, rules: Rules, guests: list[Guests]) -> None:
        """Each shard's brood gets its rows, and then the shards need nothing of each other."""
        shards = self.shards
        strings = [0, *accumulate(shard.fresh for shard in shards)]
        letters = [0, *accumulate(shard.fresh_letters for shard in shards)]
        first, hall = self._seating.seat(strings[-1], letters[-1]), self._table.hall

        def advance(index: int) -> None:
            row, letter, seat = first.row + strings[index], first.letter + letters[index], first.seat + strings[index]
            shards[index].settle(rules, guests[index], Nursery(first.strings, row, letter, seat))
            shards[index].rotate(rules, hall)

        self._machine.map(advance, range(len(shards)), self._table.size)

    def _visitors(self, rules: Rules, level: float, among: range) -> Array:
        known = self._known
        self._know_rows(among.stop)
        return visitors(self._machine, rules, level, self._table.strings, self._triggers, known, among)

    def _guests(self, rules: Rules, rows: Array, known: int) -> list[Guests]:
        """Each shard's visitors, from the table's. The stage had seen its first `known` rows."""
        table, machine = self._table, self._machine
        strings, rows, seats, known = self._seating.arrive(rules.blocks, rows, known)
        places = Places(table.peers.size, len(self.shards))
        visits, bounds = sorted_visits(machine, rules.blocks, strings, (rows, seats), known, places)
        return [Guests(strings, visits, ranges) for ranges in zip(bounds[::2], bounds[1::2], bounds[2::2])]

    def _know_rows(self, stop: int) -> None:
        if self._known < stop:
            self._triggers = self._machine.with_room(self._triggers, self._known, stop)
            self._triggers[self._known : stop] = 0
            self._known = stop

    def _grow(self, rules: Rules, guests: list[Guests], level: float) -> bool:
        """Creates the stage's strings. False if the threshold had to be raised, so that some are still wanted."""
        ledger, fits = self._table.ledger, partial(self._fits, rules, guests)
        is_frozen = ledger.is_frozen
        if is_frozen:
            fits(np.inf)
        else:
            ledger.step = least_step(lambda raised: fits(raised * level), ledger.step)
        ledger.is_full |= ledger.step > 0
        ledger.strings += self._created[0]
        ledger.letters += self._created[1]
        return is_frozen or ledger.step == 0  # a frozen table never grows again

    def _fits(self, rules: Rules, guests: list[Guests], level: float) -> bool:
        """Grows with triggers `level` times as high, unless the table has no room for that."""
        ledger, peers, shards = self._table.ledger, self._table.peers, self.shards
        allowance = 2 * ledger.free_strings // peers.size + 1  # how far this member goes before it asks the others
        waiting, wanted = list(range(len(shards))), [0] * len(shards)
        for shard in shards:
            shard.fresh = shard.fresh_letters = 0

        def grow(index: int) -> bool:
            most = min(allowance, ledger.free_strings)

            def may_go_on() -> bool:
                wanted[index] = shards[index].fresh
                return sum(wanted) <= most

            is_done = may_go_on() and shards[index].grow(rules, level, guests[index], most // len(shards), may_go_on)
            wanted[index] = shards[index].fresh
            return is_done

        while True:
            are_done = self._machine.map(grow, waiting, 16 * len(guests[0].visits.rows))
            waiting = [index for index, is_done in zip(waiting, are_done) if not is_done]
            own = sum(wanted), sum(shard.fresh_letters for shard in shards)
            strings, letters, unfinished = peers.totals(*own, len(waiting))
            if strings > ledger.free_strings or letters > ledger.free_letters:
                return False
            if not unfinished:
                self._created = strings, letters
                return True
            allowance *= 2
