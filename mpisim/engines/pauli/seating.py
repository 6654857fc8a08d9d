"""Brings the amplitudes of a stage's blocks to the members that evolve them, and back.

Each string has an owner, which keeps its letters and its amplitudes. In a stage its amplitudes take a *seat* at the
member that has its block. Owner and host list these loans in the same order, so only the amplitudes travel, and
visitors' letters.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.loops.growth import Nursery
from mpisim.engines.pauli.loops.parallel import LANES
from mpisim.engines.pauli.loops.rotation import gather, relay, scatter
from mpisim.engines.pauli.loops.strings import Strings, concatenated, empty_strings, picked
from mpisim.engines.pauli.loops.visits import Places, sorted_visits
from mpisim.engines.pauli.table import Table


class Arrivals(NamedTuple):
    """The visitors of one member's blocks."""

    strings: Strings
    rows: Array
    seats: Array
    known: int  # seats from this one on are new


class AtHome:
    """For a stage whose blocks lie with their strings' owners. A seat is then a row of the table."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def arrive(self, blocks: Array, rows: Array, known: int) -> Arrivals:
        """`rows` are the table's visitors, and the stage has seen its first `known` rows."""
        return Arrivals(self._table.strings, rows, rows, known)

    def seat(self, fresh: int, letters: int) -> tuple[Nursery, Array]:
        """Room for the strings that this member has created, and the amplitudes of all seats."""
        row, letter = self._table.extend(fresh, letters)
        return Nursery(self._table.strings, row, letter, row), self._table.strings.amplitudes

    def leave(self) -> None:
        pass


class _Loan(NamedTuple):
    """What an owner sends to a host."""

    amplitudes: np.ndarray | None  # of all that it has lent. To itself it copies them directly
    visitors: Strings
    new: int  # so many of the first visitors are lent for the first time


class _Return(NamedTuple):
    """What a host sends to an owner."""

    amplitudes: np.ndarray | None
    fresh: Strings  # created in this stage, and lent from now on


class OnLoan:
    """For any other stage. All members call each method at once."""

    def __init__(self, table: Table) -> None:
        self._table, self._machine, self._size = table, table.machine, table.peers.size
        self._lent = [_List(table) for _ in range(self._size)]  # rows, for each host
        self._borrowed = [_List(table) for _ in range(self._size)]  # seats, for each owner
        self._seats, self._own = 0, table.peers.index

    def arrive(self, blocks: Array, rows: Array, known: int) -> Arrivals:
        table, machine, xp = self._table, self._machine, self._machine.xp
        visits, bounds = sorted_visits(machine, blocks, table.strings, (rows, rows), known, Places(1, self._size))
        loans = []
        for host, lent in enumerate(self._lent):
            first, middle, stop = bounds[2 * host : 2 * host + 3]
            lent.extend(visits.rows[first:middle])
            visitors = machine.to_host(picked(machine, table.strings, visits.rows[first:stop]))
            amplitudes = None if host == self._own else lent.gathered(table.strings.amplitudes)
            loans.append(_Loan(amplitudes, visitors, middle - first))
        loans = table.peers.exchange(loans)

        self._received = [loan.amplitudes for loan in loans]
        known_seats, seats = self._seats, []
        for borrowed, loan in zip(self._borrowed, loans):
            new_seats = xp.arange(self._seats, self._seats + loan.new, dtype=np.uint32)
            borrowed.extend(new_seats)
            self._seats += loan.new
            seats += [new_seats, xp.zeros(len(loan.visitors.spans) - loan.new, np.uint32)]  # any known seat serves
        visitors = concatenated(machine, [machine.to_device(loan.visitors) for loan in loans])
        return Arrivals(visitors, xp.arange(len(visitors.spans), dtype=np.uint32), xp.concatenate(seats), known_seats)

    def seat(self, fresh: int, letters: int) -> tuple[Nursery, Array]:
        dtype = self._table.strings.amplitudes.dtype
        self._amplitudes = self._machine.xp.empty((self._seats + fresh, LANES), dtype)
        for borrowed in self._borrowed:
            borrowed.scatter(self._received.pop(0), self._amplitudes)
        self._lent[self._own].relay(self._table.strings.amplitudes, self._borrowed[self._own], self._amplitudes)
        self._fresh = empty_strings(self._machine, fresh, letters, dtype)
        self._fresh = self._fresh._replace(amplitudes=self._amplitudes[self._seats :])
        return Nursery(self._fresh, 0, 0, self._seats), self._amplitudes

    def leave(self) -> None:
        table, machine = self._table, self._machine
        self._borrowed[self._own].relay(self._amplitudes, self._lent[self._own], table.strings.amplitudes)
        returns = self._returns(table.by_owner(self._fresh))
        del self._amplitudes, self._fresh
        for lent, (amplitudes, fresh) in zip(self._lent, table.peers.exchange(returns)):
            lent.scatter(amplitudes, table.strings.amplitudes)
            if len(fresh.spans):
                lent.extend(machine.xp.arange(table.size, table.size + len(fresh.spans), dtype=np.uint32))
                table.append(machine.to_device(fresh))

    def _returns(self, by_owner: Sequence[Array]) -> list[_Return]:
        returns = []
        for owner, (borrowed, rows) in enumerate(zip(self._borrowed, by_owner)):
            fresh = self._machine.to_host(picked(self._machine, self._fresh, rows))
            returns.append(_Return(None if owner == self._own else borrowed.gathered(self._amplitudes), fresh))
            borrowed.extend(rows + np.uint32(self._seats))
        self._seats += len(self._fresh.spans)
        return returns


class _List:
    """Rows of an array of amplitudes, in the order in which they travel."""

    def __init__(self, table: Table) -> None:
        self._machine = table.machine
        self._rows, self._size = table.machine.xp.empty(0, np.uint32), 0

    def extend(self, rows: Array) -> None:
        self._rows = self._machine.with_room(self._rows, self._size, self._size + len(rows))
        self._rows[self._size : self._size + len(rows)] = rows
        self._size += len(rows)

    def gathered(self, amplitudes: Array) -> np.ndarray:
        values = self._machine.xp.empty((self._size, LANES), amplitudes.dtype)
        self._run(gather, amplitudes, self._rows, values)
        return self._machine.device.to_host(values)

    def scatter(self, received: np.ndarray | None, amplitudes: Array) -> None:
        if received is not None:
            self._run(scatter, self._machine.device.to_device(received), self._rows, amplitudes)

    def relay(self, source: Array, other: "_List", target: Array) -> None:
        """Copies these rows to those of another list."""
        self._run(relay, source, self._rows, other._rows, target)

    def _run(self, loop: Callable[..., None], *arrays: Array) -> None:
        copy = self._machine.compiled(loop)
        self._machine.over_tiles(lambda first, stop: copy(first, stop, *arrays), 0, self._size)
