"""A coarser table that another run has evolved already is not evolved again: its values come from the team's store.

That run's table had another cap. So it is taken only if neither cap would ever have denied it a string, and then no
bit of this run depends on what the store holds.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpisim.engines.pauli.capacity import COARSER, Capacity, capacities
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.engines.team import Team

_WORTH_STORING = 10**5  # strings, summed over the layers


class Measured(NamedTuple):
    """What one lane of a table gives at one layer."""

    probed: np.ndarray  # the amplitude of each probe
    expectation: float  # in fixed point


class Extent(NamedTuple):
    """How large a table is at one layer."""

    strings: int
    letters: int
    nodes: int
    pairs: int
    most_strings: int  # at any moment so far
    most_letters: int


class Logbook:
    """What each table gives at each layer: as the store has it, or as the run has noted it."""

    def __init__(self, settings: PauliSettings, team: Team) -> None:
        self._store = team.store
        self._names = [_stored_name(settings, factor, team.leader.device.kind) for factor in COARSER]
        self._notes: dict[int, list[tuple[Extent, Measured]]] = defaultdict(list)
        self._reused: dict[int, list[Measured]] = {}
        stored = self._store.read()
        for table, capacity in enumerate(capacities(settings)):
            if table and (values := _reusable(stored.get(self._names[table]), capacity, settings.steps)):
                self._reused[table] = values

    @property
    def evolved(self) -> list[int]:
        """The tables that the run must evolve. The finest is always among them, for its riders."""
        return [table for table in range(len(COARSER)) if table not in self._reused]

    def insist_on(self, tables: Collection[int]) -> None:
        """These are evolved, whatever the store has."""
        self._reused = {table: values for table, values in self._reused.items() if table not in tables}

    def note(self, table: int, extent: Extent, measured: Measured) -> None:
        self._notes[table].append((extent, measured))

    def latest(self, layer: int) -> list[Measured]:
        """The values of every table, once the evolved ones have been noted at this layer."""
        return [
            self._reused[table][layer] if table in self._reused else self._notes[table][-1][1]
            for table in range(len(COARSER))
        ]

    def store(self, tables: Collection[int], layer: int) -> None:
        """Stores those of these tables that were noted from t = 0 to this layer, unless they are sooner evolved."""
        arrays = {}
        for table in tables:
            notes = self._notes[table]
            if len(notes) == layer + 1 and sum(extent.strings for extent, _ in notes) >= _WORTH_STORING:
                rows = [[*extent, measured.expectation, *measured.probed] for extent, measured in notes]
                arrays[self._names[table]] = np.array(rows)
        if arrays:
            self._store.add(arrays)


def _stored_name(settings: PauliSettings, factor: int, device_kind: str) -> str:
    """Of the table at this multiple of the threshold.

    A store serves one model, in both pictures. So the name has all else on which a bit of the table can depend.
    """
    problem = settings.problem
    evolving = "state" if problem.is_density else "transposed" if problem.runs_forward else "observable"
    return f"pauli/{evolving}/{device_kind}/{settings.dtype}/{len(settings.group)}/{factor * settings.threshold!r}"


def _reusable(stored: np.ndarray | None, capacity: Capacity, steps: int) -> list[Measured] | None:
    """The values at each layer, if they are those that a table of this capacity would give."""
    if stored is None or len(stored) <= steps:
        return None
    rows, width = stored[: steps + 1], len(Extent._fields)
    extents = [Extent(*map(int, row[:width])) for row in rows]
    for before, after in pairwise(extents):
        room = capacity.most_strings(before.strings, before.letters, before.nodes, before.pairs)
        if after.most_strings > room or after.most_letters > capacity.letters:
            return None
    return [Measured(row[width + 1 :], float(row[width])) for row in rows]
