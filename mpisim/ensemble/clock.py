"""When a run saves a checkpoint."""

import time
from collections.abc import Callable

from mpisim.run.simulation import Simulation


class CheckpointClock:
    """Spaces checkpoints so that they take at most 4% of the time, judging each by the disk's speed at the last."""

    def __init__(self, interval: float | None) -> None:
        self._interval, self._last = interval, time.monotonic()
        self._seconds_per_byte, self._last_cost = 1 / 200e6, 0.08

    def is_due(self, simulation: Simulation) -> bool:
        waited = time.monotonic() - self._last
        if self._interval is not None:
            return waited >= self._interval
        return waited >= 25 * self._last_cost and waited >= 25 * self._seconds_per_byte * _size(simulation)

    def timed(self, save: Callable[[], object], simulation: Simulation) -> None:
        """Saves, and learns from the time that this took."""
        start = time.monotonic()
        save()
        self._last = time.monotonic()
        self._last_cost = max(0.08, self._last - start)
        if (size := _size(simulation)) > 10**7:  # a smaller file shows the disk's latency, not its speed
            self._seconds_per_byte = self._last_cost / size


def _size(simulation: Simulation) -> int:
    """The bytes of a checkpoint. The members of a team write at the same time, so one of them stands for all."""
    team = simulation.team
    arrays = [*simulation.save(), *(team.leader.part.save() if team.size > 1 else ())]
    return sum(array.nbytes for _, array in arrays)
