"""Brings the amplitudes of a stage's blocks to the members that evolve them, and back.

Each string has an owner, which keeps its letters and its amplitudes. In a stage it has a *seat* at the member that has
its block. If that is its owner, the seat is its row. Else it is *away*: its amplitudes are lent, and lie behind the
host's own rows. Both list these loans in the same order, so only the amplitudes travel, and visitors' letters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.devices.cpu import trim_heap
from mpisim.engines.pauli.loops.growth import Nursery
from mpisim.engines.pauli.loops.parallel import LANES
from mpisim.engines.pauli.loops.rotation import AWAY, Hall, gather, scatter
from mpisim.engines.pauli.loops.strings import Strings, concatenated, empty_strings, picked
from mpisim.engines.pauli.loops.visits import Places, sorted_visits
from mpisim.engines.pauli.table import Table

_WORTH_A_TRIM = 2**16  # strings


class Arrivals(NamedTuple):
    """The visitors of one member's blocks."""

    strings: Strings
    rows: Array
    seats: Array
    known: int  # rows from this one on are new to the stage


class Moves(NamedTuple):
    """The lasting seats of the strings that a stage has just created."""

    first: int  # the seat that the first of them had while it was created
    seats: Array


class AtHome:
    """For a stage whose blocks lie with their strings' owners."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def arrive(self, blocks: Array, rows: Array, known: int) -> Arrivals:
        """`rows` are the table's visitors, and the stage has seen its first `known` rows."""
        return Arrivals(self._table.strings, rows, rows, known)

    def seat(self, fresh: int, letters: int) -> Nursery:
        """Makes room for the strings that this member has created."""
        row, letter = self._table.extend(fresh, letters)
        return Nursery(self._table.strings, row, letter, row)

    def leave(self) -> Moves | None:
        return None


class _Loan(NamedTuple):
    """What an owner sends to a host."""

    amplitudes: np.ndarray  # of all that it has lent
    known: Strings  # visitors
    new: Strings


class _Return(NamedTuple):
    """What a host sends to an owner."""

    amplitudes: np.ndarray
    fresh: Strings  # created in this stage, and lent from now on


class OnLoan:
    """For any other stage. All members call each method at once."""

    def __init__(self, table: Table) -> None:
        self._table, self._machine, self._own = table, table.machine, table.peers.index
        # The lists for this member itself stay empty.
        self._lent = [_List(table) for _ in range(table.peers.size)]  # rows, for each host
        self._borrowed = [_List(table) for _ in range(table.peers.size)]  # seats, for each owner
        self._guests = 0  # strings that are away here

    def arrive(self, blocks: Array, rows: Array, known: int) -> Arrivals:
        table, machine, xp = self._table, self._machine, self._machine.xp
        loans, own_rows = self._loans(blocks, rows, known)
        loans = table.peers.exchange(loans)

        known_count = sum(len(loan.known.spans) for loan in loans)
        seats = [xp.zeros(known_count, np.uint32)]  # of no use, since their nodes have them
        for owner, loan in enumerate(loans):
            seats.append(own_rows if owner == self._own else self._borrow(owner, len(loan.new.spans)))
        table.make_room_for_guests(0, self._guests)
        for borrowed, loan in zip(self._borrowed, loans):
            borrowed.scatter(loan.amplitudes)
        pieces = [*(loan.known for loan in loans), *(loan.new for loan in loans)]
        visitors = concatenated(machine, [machine.to_device(piece) for piece in pieces])
        del loans, loan, pieces
        _release_after(len(visitors.spans))
        return Arrivals(visitors, xp.arange(len(visitors.spans), dtype=np.uint32), xp.concatenate(seats), known_count)

    def seat(self, fresh: int, letters: int) -> Nursery:
        table, first = self._table, self._table.size + self._guests
        table.make_room_for_guests(self._guests, self._guests + fresh)
        amplitudes = table.strings.amplitudes[first : first + fresh]
        self._fresh = empty_strings(self._machine, fresh, letters, amplitudes.dtype)._replace(amplitudes=amplitudes)
        return Nursery(self._fresh, 0, 0, AWAY + self._guests)

    def leave(self) -> Moves | None:
        table, machine = self._table, self._machine
        moves = Moves(AWAY + self._guests, machine.xp.empty(len(self._fresh.spans), np.uint32))
        by_owner = table.by_owner(self._fresh)
        _release_after(len(moves.seats))
        returns = []
        for owner, rows in enumerate(by_owner):
            fresh = machine.to_host(picked(machine, self._fresh, rows))
            returns.append(_Return(self._borrowed[owner].gathered(), fresh))
            if owner != self._own and len(rows):
                moves.seats[rows] = self._borrow(owner, len(rows))
        del self._fresh
        _release_after(len(moves.seats))

        for host, (amplitudes, fresh) in enumerate(table.peers.exchange(returns)):
            self._lent[host].scatter(amplitudes)
            if not len(fresh.spans):
                continue
            rows = machine.xp.arange(table.size, table.size + len(fresh.spans), dtype=np.uint32)
            table.append(machine.to_device(fresh))
            if host == self._own:
                moves.seats[by_owner[host]] = rows
            else:
                self._lent[host].extend(rows)
        return moves if len(moves.seats) else None

    def _loans(self, blocks: Array, rows: Array, known: int) -> tuple[list[_Loan], Array]:
        """One for each host, and the new rows that stay here."""
        machine, strings = self._machine, self._table.strings
        visits, bounds = sorted_visits(machine, blocks, strings, (rows, rows), known, Places(1, len(self._lent)))
        loans = []
        for host, lent in enumerate(self._lent):
            first, middle, stop = bounds[2 * host : 2 * host + 3]
            new_rows, known_rows = visits.rows[first:middle], visits.rows[middle:stop]
            if host == self._own:
                own_rows = new_rows
            else:
                lent.extend(new_rows)
            visitors = [machine.to_host(picked(machine, strings, some)) for some in (known_rows, new_rows)]
            loans.append(_Loan(lent.gathered(), *visitors))
        return loans, own_rows

    def _borrow(self, owner: int, count: int) -> Array:
        """Seats for so many more of an owner's strings."""
        seats = self._machine.xp.arange(AWAY + self._guests, AWAY + self._guests + count, dtype=np.uint32)
        self._borrowed[owner].extend(seats)
        self._guests += count
        return seats


def _release_after(strings: int) -> None:
    """The heap would keep the pages of so many strings' copies, while the table takes new ones."""
    if strings > _WORTH_A_TRIM:
        trim_heap()


class _List:
    """Seats, in the order in which their amplitudes travel."""

    def __init__(self, table: Table) -> None:
        self._table, self._machine = table, table.machine
        self._seats, self._size = table.machine.xp.empty(0, np.uint32), 0

    def extend(self, seats: Array) -> None:
        self._seats = self._machine.with_room(self._seats, self._size, self._size + len(seats))
        self._seats[self._size : self._size + len(seats)] = seats
        self._size += len(seats)

    def gathered(self) -> np.ndarray:
        values = self._machine.xp.empty((self._size, LANES), self._table.strings.amplitudes.dtype)
        self._run(gather, values)
        return self._machine.device.to_host(values)

    def scatter(self, received: np.ndarray) -> None:
        self._run(scatter, self._machine.device.to_device(received))

    def _run(self, loop: Callable[[int, int, Hall, Array, Array], None], values: Array) -> None:
        if self._size:
            copy, hall = self._machine.compiled(loop), self._table.hall
            self._machine.over_tiles(lambda first, stop: copy(first, stop, hall, self._seats, values), 0, self._size)
