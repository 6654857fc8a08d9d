"""The leader's side of the sparse engine. Its members hold one table for the values, and two coarser ones beside it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.engines.pauli.capacity import capacities
from mpisim.engines.pauli.loops.parallel import HEAVY, LIGHT, OWN
from mpisim.engines.pauli.loops.readout import EXPECTATION_SCALE, square_scale
from mpisim.engines.pauli.operator import Reading
from mpisim.engines.pauli.part import Part
from mpisim.engines.pauli.peers import wrapped
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.engines.pauli.table import Ledger
from mpisim.engines.team import Member, Team
from mpisim.model.probes import Values
from mpisim.model.problem import Problem

_ENDINGS = ("", "_coarse", "_coarsest")  # of a quantity's name, for each table


class PauliEngine(Engine):
    def __init__(self, settings: PauliSettings, team: Team) -> None:
        super().__init__(settings, team.leader.device)
        self._team, self._capacities = team, capacities(settings)
        team.together(dict.fromkeys(range(team.size), partial(_start, settings)))
        self._part: Part = team.leader.part
        self._ledgers = [operator.table.ledger for operator in self._part.operators]
        # The squared norm at t = 0, and at the last layer.
        self._first_square = settings.first_square
        self._square = self._first_square
        self._noise_norm = 1.0
        self._readings: list[Reading] = []  # of each table, at the last layer
        self._has_riders = True  # else they started late, as copies, and say nothing

    def step(self) -> None:
        self.layer += 1
        most_strings = [ledger.most_strings for ledger in self._ledgers]
        self._ask(Part.step, self.layer, square_scale(self._square), most_strings)

    def observe(self) -> Values:
        scale = square_scale(self._square)
        self._readings = [_summed(parts) for parts in zip(*self._ask(Part.read, scale))]
        self._take_norms(self._readings[0], scale)
        self._limit_tables(self._readings)
        return self._values(self.problem, slice(None))

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        """Its strings are among this run's own."""
        places = {string: place for place, string in enumerate(self.problem.probes.strings)}
        return partial(self._values, settings.problem, [places[string] for string in settings.problem.probes.strings])

    def _values(self, problem: Problem, places: slice | list[int]) -> Values:
        """The row of a problem whose probes lie at these places among the run's."""
        readings = self._readings
        kept = self._square / max(self._first_square * self._noise_norm**2, 1e-300)
        values: Values = {"terms": self._ledgers[0].strings, "table_full": self._ledgers[0].is_full}
        values["fidelity"] = min(1.0, kept) if self.layer else 1.0

        def probed(reading: Reading, lane: int) -> np.ndarray:
            return self._part.program.probed(reading.probed[:, lane])[places]

        probes = problem.probes
        values |= probes.values(probed(readings[0], OWN))
        values |= self._with_changes(probes.main, readings, lambda *read: probes.main_value(probed(*read)))
        if problem.is_density:
            return values
        if problem.has_state:
            unit = problem.scale / EXPECTATION_SCALE
            values |= self._with_changes(
                "expectation", readings, lambda reading, lane: unit * reading.expectations[lane]
            )
        return values | {"noise_norm": self._noise_norm}

    def _with_changes(self, name: str, readings: list[Reading], value: Callable[[Reading, int], float]) -> Values:
        """A quantity from each table, and how far the finest one's riders are apart."""
        values: Values = {name + ending: value(reading, OWN) for ending, reading in zip(_ENDINGS, readings)}
        if self._has_riders:
            values[f"{name}_absorption_change"] = value(readings[0], HEAVY) - value(readings[0], LIGHT)
        return values

    def _take_norms(self, finest: Reading, scale: float) -> None:
        self._square = finest.square / scale
        for before, after in finest.dampings:
            self._noise_norm *= (after / before) ** 0.5 if before else 1.0

    def _limit_tables(self, readings: list[Reading]) -> None:
        """Keeps each to its memory. A full one never gets more room, since it no longer knows what it was denied."""
        for ledger, capacity, reading in zip(self._ledgers, self._capacities, readings):
            most = capacity.most_strings(ledger.strings, ledger.letters, reading.nodes, reading.pairs)
            ledger.most_strings = min(most, ledger.most_strings) if ledger.is_full else most

    def save(self) -> Iterator[tuple[str, Array]]:
        """In a team each member has saved its own strings."""
        yield from super().save()
        yield "norms", np.array([self._square, self._noise_norm])
        yield "flags", np.array([self._part.program.owed is not None, self._has_riders], np.uint8)
        for index, sizes in enumerate(zip(*self._ask(Part.sizes))):
            yield f"table/{index}/sizes", np.array(sizes)
            yield f"table/{index}/ledger", np.array(astuple(self._ledgers[index]), np.int64)
        if self._team.size == 1:
            yield from self._part.save()

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        names = [f"{prefix}table/{index}/" for index in range(len(self._ledgers))]
        if f"{prefix}flags" in saved:
            owes, self._has_riders = map(bool, saved.read(f"{prefix}flags"))
            self._square, self._noise_norm = saved.read(f"{prefix}norms").tolist()
            ledgers = [Ledger(*saved.read(f"{name}ledger").tolist()) for name in names]
        else:  # format 2
            owes = self._has_riders = False
            self._noise_norm = float(saved.read(f"{names[0]}noise_norm"))
            self._square = self._first_square * self._noise_norm**2
            are_full = [bool(saved.read(f"{name}counts")[2]) for name in names]
            ledgers = [replace(ledger, is_full=is_full) for ledger, is_full in zip(self._ledgers, are_full)]
        self._ask(Part.load, saved, prefix, self.layer, owes, ledgers)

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


def _summed(parts: Sequence[Reading]) -> Reading:
    """The reading of a whole table. Each probe lies with one member, so no sum rounds."""
    if len(parts) == 1:
        return parts[0]
    probed, expectations, squares, dampings, nodes, pairs = zip(*parts)
    return Reading(
        reduce(np.add, probed),
        [wrapped(sum(lane)) for lane in zip(*expectations)],
        sum(squares),
        [(sum(before), sum(after)) for before, after in (zip(*one_pass) for one_pass in zip(*dampings))],
        sum(nodes),
        sum(pairs),
    )
