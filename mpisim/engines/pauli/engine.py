"""The leader's side of the sparse engine. Its members hold one table for the values, and two coarser ones beside it."""

from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.engines.pauli.capacity import COARSER, capacities
from mpisim.engines.pauli.loops.parallel import HEAVY, LIGHT, OWN
from mpisim.engines.pauli.loops.readout import EXPECTATION_SCALE, square_scale
from mpisim.engines.pauli.operator import Reading, summed
from mpisim.engines.pauli.part import Part
from mpisim.engines.pauli.reuse import Extent, Logbook, Measured
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.engines.pauli.table import Ledger
from mpisim.engines.team import Member, Team
from mpisim.model.probes import Values
from mpisim.model.problem import Problem

_TABLES = range(len(COARSER))
_ENDINGS = ("", "_coarse", "_coarsest")  # of a quantity's name, for each table


class PauliEngine(Engine):
    """Its tables are numbered from the finest. Those that the team's store knows to the last layer stay at t = 0."""

    def __init__(self, settings: PauliSettings, team: Team) -> None:
        super().__init__(settings, team.leader.device)
        self._settings, self._team, self._capacities = settings, team, capacities(settings)
        team.together(dict.fromkeys(range(team.size), partial(_start, settings)))
        self._part: Part = team.leader.part
        self._ledgers = [operator.table.ledger for operator in self._part.operators]
        # The squared norm at t = 0, and at the last layer.
        self._first_square = settings.first_square
        self._square = self._first_square
        self._noise_norm = 1.0
        self._has_riders = True  # else they started late, as copies, and say nothing
        self._logbook = Logbook(settings, team)
        # At the last layer: each table's own values, and those of the finest one's light and heavy riders.
        self._measured: list[Measured] = []
        self._riders: list[Measured] = []

    def step(self) -> None:
        self.layer += 1
        self._step_tables(self._logbook.evolved, self.layer)

    def observe(self) -> Values:
        readings = self._read_tables(self._logbook.evolved)
        self._take_norms(readings[0])
        self._riders = [self._lane(readings[0], lane) for lane in (LIGHT, HEAVY)]
        self._measured = self._logbook.latest(self.layer)
        if self.layer == self._settings.steps:
            self._logbook.store([table for table in readings if not self._ledgers[table].is_full], self.layer)
        return self._values(self.problem, slice(None))

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        """Its strings are among this run's own."""
        places = {string: place for place, string in enumerate(self.problem.probes.strings)}
        return partial(self._values, settings.problem, [places[string] for string in settings.problem.probes.strings])

    def _step_tables(self, tables: list[int], layer: int) -> None:
        most_strings = {table: self._ledgers[table].most_strings for table in tables}
        self._ask(Part.step, layer, square_scale(self._square), most_strings)

    def _read_tables(self, tables: list[int]) -> dict[int, Reading]:
        """Also notes each in the logbook, and keeps it to its memory."""
        of_members = self._ask(Part.read, tables, square_scale(self._square))
        readings = {table: summed(parts) for table, parts in zip(tables, zip(*of_members))}
        for table, reading in readings.items():
            ledger = self._ledgers[table]
            size = ledger.strings, ledger.letters, reading.nodes, reading.pairs
            extent = Extent(*size, *self._part.operators[table].peak)
            self._logbook.note(table, extent, self._lane(reading, OWN))
            most = self._capacities[table].most_strings(*size)
            # A full table never gets more room, since it no longer knows what it was denied.
            ledger.most_strings = min(most, ledger.most_strings) if ledger.is_full else most
        return readings

    def _lane(self, reading: Reading, lane: int) -> Measured:
        return Measured(self._part.program.probed(reading.probed[:, lane]), float(reading.expectations[lane]))

    def _values(self, problem: Problem, places: slice | list[int]) -> Values:
        """The row of a problem whose probes lie at these places among the run's."""
        kept = self._square / max(self._first_square * self._noise_norm**2, 1e-300)
        values: Values = {"terms": self._ledgers[0].strings, "table_full": self._ledgers[0].is_full}
        values["fidelity"] = min(1.0, kept) if self.layer else 1.0
        probes = problem.probes
        values |= probes.values(self._measured[0].probed[places])
        values |= self._with_changes(probes.main, lambda measured: probes.main_value(measured.probed[places]))
        if problem.is_density:
            return values
        if problem.has_state:
            unit = problem.scale / EXPECTATION_SCALE
            values |= self._with_changes("expectation", lambda measured: unit * measured.expectation)
        return values | {"noise_norm": self._noise_norm}

    def _with_changes(self, name: str, value: Callable[[Measured], float]) -> Values:
        """A quantity from each table, and how far the finest one's riders are apart."""
        values: Values = {name + ending: value(measured) for ending, measured in zip(_ENDINGS, self._measured)}
        if self._has_riders:
            light, heavy = map(value, self._riders)
            values[f"{name}_absorption_change"] = heavy - light
        return values

    def _take_norms(self, finest: Reading) -> None:
        self._square = finest.square / square_scale(self._square)
        for before, after in finest.dampings:
            self._noise_norm *= (after / before) ** 0.5 if before else 1.0

    def save(self) -> Iterator[tuple[str, Array]]:
        """In a team each member has saved its own strings."""
        yield from super().save()
        yield "norms", np.array([self._square, self._noise_norm])
        yield "flags", np.array([self._part.program.owed is not None, self._has_riders], np.uint8)
        sizes = list(zip(*self._ask(Part.sizes)))
        for table in self._logbook.evolved:
            yield f"table/{table}/sizes", np.array(sizes[table])
            yield f"table/{table}/ledger", np.array(astuple(self._ledgers[table]), np.int64)
        if self._team.size == 1:
            yield from self._part.save()

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        names = {table: f"{prefix}table/{table}/" for table in _TABLES}
        if f"{prefix}flags" in saved:
            owes, self._has_riders = map(bool, saved.read(f"{prefix}flags"))
            self._square, self._noise_norm = saved.read(f"{prefix}norms").tolist()
            names = {table: name for table, name in names.items() if f"{name}ledger" in saved}
            ledgers = {table: Ledger(*saved.read(f"{name}ledger").tolist()) for table, name in names.items()}
        else:  # format 2
            owes = self._has_riders = False
            self._noise_norm = float(saved.read(f"{names[0]}noise_norm"))
            self._square = self._first_square * self._noise_norm**2
            are_full = {table: bool(saved.read(f"{name}counts")[2]) for table, name in names.items()}
            ledgers = {table: replace(self._ledgers[table], is_full=is_full) for table, is_full in are_full.items()}
        self._logbook.insist_on(ledgers)
        if behind := [table for table in self._logbook.evolved if table not in ledgers]:
            self._catch_up(behind)
        self._ask(Part.load, saved, prefix, self.layer, owes, ledgers)

    def _catch_up(self, tables: list[int]) -> None:
        """For tables that were reused until the checkpoint, where the store is gone or the run has been lengthened."""
        self._read_tables(tables)
        for layer in range(1, self.layer + 1):
            self._step_tables(tables, layer)
            self._read_tables(tables)

    def _ask(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Calls a method of every member's part."""
        results = self._team.together(dict.fromkeys(range(self._team.size), partial(_call, method, arguments)))
        return [results[member] for member in range(self._team.size)]


def _start(settings: PauliSettings, member: Member) -> None:
    member.part = None
    member.part = Part(settings, member)
    member.part.start()


def _call(method: Callable[..., Any], arguments: tuple, member: Member) -> Any:
    return method(member.part, *arguments)
