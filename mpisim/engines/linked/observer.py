"""One observable's view of the boxes: what each measures for it, and all that they have measured so far."""

import hashlib
from collections.abc import Mapping

import numpy as np

from mpisim.engines.linked.estimates import Estimates
from mpisim.engines.linked.settings import LinkedSettings
from mpisim.engines.linked.sums import ONE
from mpisim.model.probes import Values


class Observer:
    """Boxes are known by their place in the expansion's list."""

    def __init__(self, settings: LinkedSettings) -> None:
        expansion = settings.expansion
        self._estimates = Estimates(settings)
        self._count = expansion.readings.count
        numbers = [expansion.readings.numbers[box] for box in expansion.boxes]
        self.strings = [sorted(own) for own in numbers]
        self._slots = [[own[string] for string in strings] for own, strings in zip(numbers, self.strings)]
        self.name = digest(sorted(settings.problem.terms.items()))
        self.history: list[np.ndarray] = []  # all readings, at each layer
        self.row: Values = {}  # of the last of them

    def take(self, measured: Mapping[int, np.ndarray]) -> None:
        """Takes what every box has measured at the next layer."""
        readings = np.zeros(self._count)
        readings[ONE] = 1
        for box, values in measured.items():
            readings[self._slots[box]] = values
        self._add(readings)

    def recall(self, history: np.ndarray) -> None:
        for readings in history.reshape(len(history), self._count):
            self._add(readings)

    def by_box(self) -> list[np.ndarray]:
        """Each box's readings, as [layer, string]."""
        history = np.array(self.history)
        return [history[:, slots] for slots in self._slots]

    def _add(self, readings: np.ndarray) -> None:
        self.row = self._estimates.row(len(self.history), readings)
        self.history.append(readings)


def digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:32]
