"""Evolves all boxes of an expansion side by side, on the members of a team."""

from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.engines.linked import part
from mpisim.engines.linked.boxes import angles_of, box_circuit
from mpisim.engines.linked.observer import Observer, digest
from mpisim.engines.linked.settings import LinkedSettings
from mpisim.engines.team import Result, Team
from mpisim.model.probes import Values


class LinkedEngine(Engine):
    """A box that the team's store knows to the last layer, from another order, does not run again."""

    def __init__(self, settings: LinkedSettings, team: Team) -> None:
        super().__init__(settings, team.leader.device)
        self._settings, self._team = settings, team
        self._observers = [Observer(settings)]
        self._has_angles = False
        self._held: list[list[int]] = []  # the boxes that each member evolves
        self._names: list[list[str]] = []  # in the store, of each box's readings for each observer
        self._known: dict[int, list[np.ndarray]] = {}  # those readings, of the boxes that need not run

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        assert isinstance(settings, LinkedSettings)
        observer = Observer(settings)
        self._observers.append(observer)
        return lambda: dict(observer.row)

    def step(self) -> None:
        self.layer += 1
        is_new = self.problem.is_scheduled or not self._has_angles
        self._ask(partial(part.step, self._angles_at(self.layer) if is_new else None), self._running)
        self._has_angles = True

    def observe(self) -> Values:
        if not self._held:
            self._start_boxes()
        measured = {box: [rows[self.layer] for rows in known] for box, known in self._known.items()}
        for own in self._ask(part.measure, self._running):
            measured |= own
        for index, observer in enumerate(self._observers):
            observer.take({box: values[index] for box, values in measured.items()})
        if self.layer == self._settings.steps and self._running:
            self._store_readings()
        return dict(self._observers[0].row)

    def save(self) -> Iterator[tuple[str, Array]]:
        """In a team, each member saves its own boxes instead."""
        yield from super().save()
        yield from {f"readings/{observer.name}": np.array(observer.history) for observer in self._observers}.items()
        yield "running", np.array(self._running, np.int64)
        if self._team.size == 1:
            yield from self._team.leader.part.save()

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        """A box that was reused then, and is not known far enough now, catches up from t = 0."""
        super().load(saved, prefix)
        for observer in self._observers:
            observer.recall(saved.read(f"{prefix}readings/{observer.name}"))
        self._start_boxes()
        with_state = saved.read(f"{prefix}running").tolist()
        self._ask(partial(part.load, saved, prefix), with_state)
        if behind := set(self._running) - set(with_state):
            for layer in range(1, self.layer + 1):
                self._ask(partial(part.step, self._angles_at(layer)), behind)

    @property
    def _running(self) -> list[int]:
        return [box for own in self._held for box in own]

    def _start_boxes(self) -> None:
        """It waits until all observers are known, since a box must run if any of them needs it to."""
        settings, expansion = self._settings, self._settings.expansion
        angles, stored, assignments = angles_of(expansion.catalogue.circuit), self._team.store.read(), {}
        for number, box in enumerate(expansion.boxes):
            stages, dtype = expansion.catalogue.stages(box), settings.dtype_of(box)
            asked = [observer.strings[number] for observer in self._observers]
            evolution = digest((box.spins.tolist(), box_circuit(stages, angles).stages, dtype))
            names = [digest((evolution, strings)) for strings in asked]
            self._names.append(names)
            if all(len(stored.get(name, ())) > settings.steps for name in names):
                self._known[number] = [stored[name] for name in names]
            else:
                assignments[number] = part.Assignment(box.spins, stages, asked, dtype)
        shares = [share.contents for share in self._team.shares] or [tuple(assignments)]
        own = [{number: assignments[number] for number in share if number in assignments} for share in shares]
        self._team.together({member: partial(part.start, boxes) for member, boxes in enumerate(own)})
        self._held = [list(boxes) for boxes in own]

    def _store_readings(self) -> None:
        readings = [observer.by_box() for observer in self._observers]
        self._team.store.add({name: own[box] for box in self._running for name, own in zip(self._names[box], readings)})

    def _angles_at(self, layer: int) -> list[float]:
        return angles_of(self.problem.as_density.circuit_at(layer))

    def _ask(self, job: Callable[..., Result], boxes: Collection[int]) -> list[Result]:
        """Each member does the job on those of these boxes that it holds."""
        wanted = set(boxes)
        jobs = {member: partial(job, [box for box in own if box in wanted]) for member, own in enumerate(self._held)}
        return list(self._team.together(jobs).values())
