"""One run, a layer at a time. It knows nothing of MPI or files."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from mpisim.common.quantities import QUANTITIES
from mpisim.devices import Array
from mpisim.engines.base import SavedArrays
from mpisim.engines.team import Team
from mpisim.model.probes import Values
from mpisim.run.methods import evolutions, method_of
from mpisim.settings.config import Config

Histories = dict[str, list[Values]]  # the rows of each run that an evolution serves, by its key

OF_STATE = "state_"  # in a row, it marks what else the state's own evolution reports, which only its error bar needs
_PREFIXES = ("", "state/")  # of each evolution in a checkpoint


class Simulation:
    """The engines of one run, and `history`, its rows so far before any retry. Use it inside `device.working`.

    `companions` are further runs with the same `evolution_key`. They are measured on this one's engine.
    """

    def __init__(self, config: Config, team: Team, companions: Sequence[Config] = ()) -> None:
        self.config, self.team = config, team
        first, *others = evolutions(config)
        self.engines = [
            first.start(team),
            *(method.start(Team(team.leader.device, store=team.store)) for method in others),
        ]
        self.histories: Histories = {run.key: [] for run in (config, *companions)}
        self._observers = [(other, self.engines[0].observer(method_of(other))) for other in companions]

    @property
    def history(self) -> list[Values]:
        return self.histories[self.config.key]

    @property
    def finished(self) -> bool:
        return len(self.history) > self.config.steps

    def advance(self) -> Values:
        """Computes the next layer, and returns its row. The first call gives t = 0."""
        start = time.perf_counter()
        for engine in self.engines if self.history else ():
            engine.step()
        evolved = time.perf_counter()
        row, *of_state = (engine.observe() for engine in self.engines)
        for values in of_state:
            row |= {name if QUANTITIES[name].of_state else OF_STATE + name: value for name, value in values.items()}
        _append(self.history, row, self.config, evolved - start, time.perf_counter() - evolved)
        for other, observe in self._observers:
            asked = time.perf_counter()
            _append(self.histories[other.key], observe(), other, 0.0, time.perf_counter() - asked)
        return row

    def save(self) -> Iterator[tuple[str, Array]]:
        for prefix, engine in zip(_PREFIXES, self.engines):
            yield from ((prefix + name, array) for name, array in engine.save())

    def load(self, saved: SavedArrays, histories: Histories) -> None:
        for prefix, engine in zip(_PREFIXES, self.engines):
            engine.load(saved, prefix)
        self.histories = histories
        self.engines[0].recall(self.history)


def _append(history: list[Values], row: Values, config: Config, evolve_seconds: float, measure_seconds: float) -> None:
    """Completes what the engines gave, as the next row of a run."""
    for name in (name for name, quantity in QUANTITIES.items() if quantity.has_offset and name in row):
        row[name] += config.problem.offset
    row |= {"time": len(history) * config.dt, "evolve_seconds": evolve_seconds, "measure_seconds": measure_seconds}
    history.append(row)
    if "energy_density" in row:
        # The overlap starts as 1, but for the sampling error of state vectors, which they then conserve.
        row["energy_drift"] = float(np.sum(row["energy_density"]) / np.sum(history[0].get("energy_density", 1.0)) - 1)
