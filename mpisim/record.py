"""A run's table: rows and retries go in as they arrive, and c_bethe, c and c_error follow from them."""

import numpy as np

from mpisim.engines.base import Values
from mpisim.measure.best import best_estimate
from mpisim.measure.bethe import Attempt
from mpisim.measure.traps import calm_class, choose, wants_retry
from mpisim.model.config import Config
from mpisim.model.quantities import Outcome, empty_table
from mpisim.simulation import first_attempt


def attempt_count(config: Config) -> int:
    return 1 + len(config.retry_damping)


def needs_retries(config: Config, row: Values) -> bool:
    return config.retry and wants_retry(float(row.get("trap", 0)))


class Record:
    """The table is the same in whatever order the retries come back."""

    def __init__(self, config: Config, rank: int) -> None:
        self.config, self.rank = config, rank
        self.table = empty_table(config.steps + 1, config.graph.size, attempt_count(config))
        self.layers = 0
        self.changed_from = 0  # the writer's mark: rows from here on differ from the file's
        self._attempts: dict[int, dict[int, Attempt]] = {}  # by layer and slot, for retried layers
        self._raw_traps: dict[int, float] = {}

    @property
    def complete(self) -> bool:
        waiting = any(len(attempts) < attempt_count(self.config) for attempts in self._attempts.values())
        return self.layers > self.config.steps and not waiting

    def add_layer(self, row: Values) -> None:
        layer, self.layers = self.layers, self.layers + 1
        for name, value in row.items():
            self.table[name][layer] = value
        if needs_retries(self.config, row):
            self._attempts[layer], self._raw_traps[layer] = {}, float(row["trap"])
            self.add_attempt(layer, 0, first_attempt(self.config, row), self.rank)
        elif "trap" in row:
            self._settle(layer)

    def add_attempt(self, layer: int, slot: int, attempt: Attempt, rank: int) -> None:
        self._attempts[layer][slot] = attempt
        stored = {
            "damping": attempt.damping,
            "c": attempt.value,
            "rank": rank,
            "sweeps": attempt.sweeps,
            "delta": attempt.delta,
        }
        for name, value in stored.items():
            self.table[f"retry_{name}"][layer, slot] = value
        self.changed_from = min(self.changed_from, layer)
        for later in range(layer, self.layers):  # their verdicts and error bars lean on this layer
            self._settle(later)

    def _settle(self, layer: int) -> None:
        table, attempts = self.table, self._attempts.get(layer)
        value, outcome = table["c_bethe_raw"][layer], Outcome.PENDING if attempts else Outcome.NOT_RETRIED
        if attempts and len(attempts) == attempt_count(self.config):
            ordered = [attempts[slot] for slot in sorted(attempts)]
            value, outcome = choose(ordered, self._accepted_before(layer), table["gate_err"][layer])
            cleared = outcome == Outcome.CONFIRMED
            table["trap"][layer] = calm_class(table["saturation"][layer]) if cleared else self._raw_traps[layer]
        table["c_bethe"][layer], table["trap_outcome"][layer] = value, outcome
        if self.config.measure == "bethe":
            table["c"][layer] = value
        else:
            table["c"][layer], table["c_error"][layer] = best_estimate(self.config, table, layer)

    def _accepted_before(self, layer: int) -> list[float]:
        """The last unbroken stretch of accepted values, or only its end if the layer does not follow on it."""
        accepted = ~np.isin(self.table["trap_outcome"][:layer], (Outcome.PENDING, Outcome.UNRESOLVED))
        last = int(np.flatnonzero(accepted)[-1])
        first = last
        while last == layer - 1 and first > max(0, last - 2) and accepted[first - 1]:
            first -= 1
        return list(self.table["c_bethe"][first : last + 1])
