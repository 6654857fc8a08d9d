"""A run's table: rows and retries go in as they arrive, and c_bethe, c and c_error follow from them."""

import numpy as np

from mpisim.common.quantities import Outcome, Table, empty_table
from mpisim.engines import is_network
from mpisim.model.probes import Values
from mpisim.engines.networks.error_bars import c_without_bar, network_c, network_expectation_error, pauli_error
from mpisim.engines.networks.measure.bethe.propagation import Attempt
from mpisim.engines.networks.measure.bethe.traps import calm_class, choose, wants_retry
from mpisim.run.evolutions import evolutions
from mpisim.run.simulation import OF_STATE, first_attempt, is_of_state
from mpisim.settings.config import Config


def needs_retries(config: Config, row: Values) -> bool:
    return config.retry and wants_retry(float(row.get("trap", 0)))


class Record:
    """Layers are judged in order, so the table is the same in whatever order the retries come back."""

    def __init__(self, config: Config, rank: int) -> None:
        self.config, self.rank = config, rank
        self.table = empty_table(config.steps + 1, config.graph.size, config.attempts)
        self._evolutions = [(config, self.table)]
        if len(parts := evolutions(config)) > 1:  # the state's bar rests on its own fidelity
            own = empty_table(config.steps + 1, 0, 0)
            own |= {name: column for name, column in self.table.items() if is_of_state(name)}
            self._evolutions = list(zip(parts, (self.table, own)))
        self.layers = 0
        self.changed_from = 0  # the writer's mark: rows from here on differ from the file's
        self._final = 0  # rows before this one wait for nothing
        self._attempts: dict[int, dict[int, Attempt]] = {}  # by layer and slot, for retried layers

    @property
    def complete(self) -> bool:
        return self._final > self.config.steps

    def add_layer(self, row: Values) -> None:
        layer, self.layers = self.layers, self.layers + 1
        for name, value in row.items():
            _, table = self._evolutions[name.startswith(OF_STATE)]
            table[name.removeprefix(OF_STATE)][layer] = value
        retried = needs_retries(self.config, row)
        if retried:
            self._attempts[layer] = {}
            self.add_attempt(layer, 0, first_attempt(self.config, row), self.rank)
        if "trap" in row:
            self.table["c_bethe"][layer] = row["c_bethe_raw"]
            self.table["trap_outcome"][layer] = Outcome.PENDING if retried else Outcome.NOT_RETRIED
        self._finalise()
        if self._final <= layer:
            self._estimate(layer)  # for the time being

    def add_attempt(self, layer: int, slot: int, attempt: Attempt, rank: int) -> None:
        self._attempts[layer][slot] = attempt
        stored = (attempt.damping, attempt.value, rank, attempt.sweeps, attempt.delta)
        for name, value in zip(("damping", "c", "rank", "sweeps", "delta"), stored):
            self.table[f"retry_{name}"][layer, slot] = value
        self.changed_from = min(self.changed_from, layer)
        self._finalise()

    def _finalise(self) -> None:
        table = self.table
        while (layer := self._final) < self.layers:
            if attempts := self._attempts.get(layer):
                if len(attempts) < self.config.attempts:
                    return
                ordered = [attempts[slot] for slot in sorted(attempts)]
                value, outcome = choose(ordered, self._accepted_before(layer), table["gate_err"][layer])
                table["c_bethe"][layer], table["trap_outcome"][layer] = value, outcome
                if outcome == Outcome.CONFIRMED:
                    table["trap"][layer] = calm_class(table["saturation"][layer])
            self._estimate(layer)
            self._final += 1

    def _estimate(self, layer: int) -> None:
        for config, table in self._evolutions:
            self._estimate_one(config, table, layer)

    def _estimate_one(self, config: Config, table: Table, layer: int) -> None:
        if config.engine == "pauli":
            for name in config.estimated:
                table[f"{name}_error"][layer] = pauli_error(config, table, name, layer)
        if not is_network(config):
            return
        if config.state:
            table["expectation_error"][layer] = network_expectation_error(config, table, layer)
        if "c" not in config.estimated:
            return
        if config.measure == "bethe":
            table["c"][layer] = c_without_bar(config, table, layer)
        else:
            table["c"][layer], table["c_error"][layer] = network_c(config, table, layer)

    def _accepted_before(self, layer: int) -> list[float]:
        """The last three values if all were accepted, or else the last accepted one."""
        accepted = np.flatnonzero(self.table["trap_outcome"][:layer] != Outcome.UNRESOLVED)[-3:]
        unbroken = len(accepted) > 0 and accepted[0] == layer - len(accepted)
        return list(self.table["c_bethe"][accepted if unbroken else accepted[-1:]]) or [1.0]
