"""One member's share of a table of strings, and the counts of the whole table, on which all members agree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.capacity import MOST_ROWS, Capacity
from mpisim.engines.pauli.loops.parallel import LANES
from mpisim.engines.pauli.loops.rotation import Hall
from mpisim.engines.pauli.loops.strings import Strings, picked, write_into
from mpisim.engines.pauli.loops.visits import Places, sorted_visits
from mpisim.engines.pauli.machine import Machine
from mpisim.engines.pauli.peers import Peers

_NEARLY_FULL = 64  # a table that has been denied strings stops growing once less than 1/64 of it is free


@dataclass
class Ledger:
    """The whole table's state, apart from its strings."""

    most_strings: int
    most_letters: int
    strings: int = 0
    letters: int = 0
    is_full: bool = False  # whether it has ever wanted a string and had no room
    step: int = 0  # by which the last stage raised its threshold
    is_quiet: bool = False  # whether it hardly grew in the last layer

    @property
    def free_strings(self) -> int:
        return max(0, self.most_strings - self.strings)

    @property
    def free_letters(self) -> int:
        return max(0, self.most_letters - self.letters)

    @property
    def is_frozen(self) -> bool:
        free = min(self.free_strings / self.most_strings, self.free_letters / self.most_letters)
        return self.is_full and free < 1 / _NEARLY_FULL


class Table:
    """Rows are only ever added, until the table is cleared."""

    def __init__(self, machine: Machine, peers: Peers, capacity: Capacity, owners: Array, dtype: np.dtype) -> None:
        """A string belongs to the member that its block has, by the block keys `owners`."""
        self.machine, self.peers, self.owners = machine, peers, owners
        self.ledger = Ledger(capacity.strings, capacity.letters)
        self.size = self.letters = 0
        # The host's pages take no memory before they are written, so there the table never has to move.
        share = min(1.0, 1.5 / peers.size) if machine.is_host else 0.0
        rows, letters = int(share * capacity.rows), int(share * capacity.letter_room)
        seats = rows if peers.size == 1 else 2 * rows
        shapes = ((rows,), (letters,), (seats, LANES), (rows,))
        self.strings = Strings(*map(machine.lasting, shapes, (np.int64, np.uint16, dtype, np.uint8)))

    @property
    def hall(self) -> Hall:
        return Hall(self.strings.amplitudes, self.size)

    def make_room_for_guests(self, present: int, wanted: int) -> None:
        """Other members' amplitudes lie behind the table's own, until rows are added."""
        _check_count(wanted)
        amplitudes = self.machine.with_room(self.strings.amplitudes, self.size + present, self.size + wanted)
        self.strings = self.strings._replace(amplitudes=amplitudes)

    def clear(self) -> None:
        self.size = self.letters = 0

    def extend(self, count: int, letters: int) -> tuple[int, int]:
        """Adds rows that are yet to be written, and returns the first of them and its first letter."""
        first = self.size, self.letters
        self.size, self.letters = self.size + count, self.letters + letters
        _check_count(self.size)
        arrays = self.strings._asdict()
        del self.strings  # so that each old array goes before the next new one comes
        for name in arrays:
            used, wanted = (first[1], self.letters) if name == "letters" else (first[0], self.size)
            arrays[name] = self.machine.with_room(arrays[name], used, wanted)
        self.strings = Strings(**arrays)
        return first

    def append(self, strings: Strings) -> None:
        row, letter = self.extend(len(strings.spans), len(strings.letters))
        write_into(self.strings, row, letter, strings)

    def by_owner(self, strings: Strings) -> list[Array]:
        """For each member, the rows among these strings that belong to it."""
        rows = self.machine.xp.arange(len(strings.spans), dtype=np.uint32)
        places = Places(1, self.peers.size)
        visits, bounds = sorted_visits(self.machine, self.owners, strings, (rows, rows), 0, places)
        return [visits.rows[first:stop] for first, stop in zip(bounds[::2], bounds[2::2])]

    def adopt(self, strings: Strings) -> None:
        """All members call this at once, each with some strings of its own, which go to their owners."""
        machine, pieces = self.machine, [strings]
        if self.peers.size > 1:
            parcels = [machine.to_host(picked(machine, strings, rows)) for rows in self.by_owner(strings)]
            pieces = [machine.to_device(parcel) for parcel in self.peers.exchange(parcels)]
        for piece in pieces:
            self.append(piece)
        self.ledger.strings, self.ledger.letters = self.peers.totals(self.size, self.letters)


def _check_count(rows: int) -> None:
    if rows > MOST_ROWS:
        raise MemoryError(f"one rank cannot number more than {MOST_ROWS:,} strings; raise --spread")


class Column:
    """A number for each row of a table, which is worked out once."""

    def __init__(self, table: Table, find: Callable[[int, int, Strings, Array], None]) -> None:
        """`find` fills a range of rows."""
        self._table, self._find = table, find
        self._values, self._size = table.machine.xp.empty(0, table.strings.amplitudes.dtype), 0

    def values(self) -> Array:
        table = self._table
        if self._size < table.size:
            self._values = table.machine.with_room(self._values, self._size, table.size)
            table.machine.over_tiles(self._fill, self._size, table.size, cost=8)
            self._size = table.size
        return self._values

    def _fill(self, first: int, stop: int) -> None:
        self._find(first, stop, self._table.strings, self._values)
