"""A run's table: rows and retries go in as they arrive, and its methods conclude the values and bars from them."""

from mpisim.common.quantities import QUANTITIES, empty_table
from mpisim.engines.base import ATTEMPT_COLUMNS, Attempt
from mpisim.model.probes import Values
from mpisim.run.methods import evolutions
from mpisim.run.simulation import OF_STATE
from mpisim.settings.config import Config


class Record:
    """The table of one run. Layers are concluded in order, so it is the same in whatever order retries come back."""

    def __init__(self, config: Config, rank: int) -> None:
        self.config, self.rank = config, rank
        self.table = empty_table(config.steps + 1, config.graph.size, config.attempts)
        self.layers = 0
        self.changed_from = 0  # the writer's mark: rows from here on differ from the file's
        self._final = 0  # rows before this one wait for nothing
        self._awaited: dict[int, set[int]] = {}  # the slots of each layer's attempts that are still out
        self._methods, self._tables = evolutions(config), [self.table]
        if len(self._methods) > 1:  # the state's bar rests on its own evolution
            shared = {name: column for name, column in self.table.items() if QUANTITIES[name].of_state}
            self._tables.append(empty_table(config.steps + 1, config.graph.size, config.attempts) | shared)

    @property
    def complete(self) -> bool:
        return self._final > self.config.steps

    def add_layer(self, row: Values) -> None:
        layer, self.layers = self.layers, self.layers + 1
        for name, value in row.items():
            self._tables[name.startswith(OF_STATE)][name.removeprefix(OF_STATE)][layer] = value
        if retries := len(self._methods[0].retry_dampings(row)):
            self._awaited[layer] = set(range(1, retries + 1))
            self.table["retry_rank"][layer, 0] = self.rank
        self._finalise()
        if self._final <= layer:
            self._conclude(layer)  # for the time being

    def add_attempt(self, layer: int, slot: int, attempt: Attempt, rank: int = 0) -> None:
        for name, value in zip((*ATTEMPT_COLUMNS, "retry_rank"), (*attempt, rank)):
            self.table[name][layer, slot] = value
        self._awaited[layer].discard(slot)
        self.changed_from = min(self.changed_from, layer)
        self._finalise()

    def _finalise(self) -> None:
        while self._final < self.layers and not self._awaited.get(self._final):
            self._conclude(self._final)
            self._final += 1

    def _conclude(self, layer: int) -> None:
        for method, table in zip(self._methods, self._tables):
            method.conclude(table, layer)
        # After the bars, since each allows only for its own evolution's.
        self.table["table_full"][layer] = max(table["table_full"][layer] for table in self._tables)
