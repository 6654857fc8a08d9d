"""The boxes that one member of a team evolves, and the jobs that the leader sends it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import SavedArrays
from mpisim.engines.linked.boxes import Stages, box_circuit
from mpisim.engines.team import Member, Result
from mpisim.engines.vectors import space
from mpisim.model.paulis import Paulis

_SMALL_BOX = 17  # sites. Threads share out the boxes up to this size, and the work on each larger one


@dataclass(frozen=True)
class Assignment:
    """All that a member needs to know of a box."""

    spins: np.ndarray
    stages: Stages
    strings: list[list[Paulis]]  # for each observer
    dtype: str


class _Running:
    def __init__(self, device: Device, assignment: Assignment) -> None:
        self.sites, self._stages = len(assignment.spins), assignment.stages
        self._space = space.Space(device, self.sites, assignment.dtype)
        self.vector = self._space.product(assignment.spins)
        self._measures = [self._space.expectations(strings) for strings in assignment.strings]
        self._apply: Callable[[Array], None] | None = None

    def measure(self) -> list[np.ndarray]:
        """Each observer's strings are measured apart, so that its bits do not depend on the others."""
        return [measure(self.vector) for measure in self._measures]

    def step(self, angles: Sequence[float] | None) -> None:
        if angles is not None:
            self._apply = None  # so that two layers are never held at once
            self._apply = self._space.layer(box_circuit(self._stages, angles))
        assert self._apply is not None
        self._apply(self.vector)


class Part:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.boxes: dict[int, _Running] = {}

    def save(self) -> Iterator[tuple[str, Array]]:
        return ((f"box/{number}", box.vector) for number, box in self.boxes.items())

    def each(self, task: Callable[[_Running], Result], numbers: Sequence[int]) -> dict[int, Result]:
        small = [number for number in numbers if self.boxes[number].sites <= _SMALL_BOX]
        results = dict(zip(small, self.device.map(task, [self.boxes[number] for number in small])))
        return results | {number: task(self.boxes[number]) for number in numbers if number not in results}


def start(assignments: dict[int, Assignment], member: Member) -> None:
    member.part = part = Part(member.device)
    part.boxes = {number: _Running(member.device, assignment) for number, assignment in assignments.items()}


def step(angles: Sequence[float] | None, numbers: Sequence[int], member: Member) -> None:
    """`angles` are those of the whole lattice's layer, or None if they are the last layer's."""
    member.part.each(lambda box: box.step(angles), numbers)


def measure(numbers: Sequence[int], member: Member) -> dict[int, list[np.ndarray]]:
    return dict(member.part.each(_Running.measure, numbers))


def load(saved: SavedArrays, prefix: str, numbers: Sequence[int], member: Member) -> None:
    for number in numbers:
        saved.read_into(f"{prefix}box/{number}", member.part.boxes[number].vector, member.device)
