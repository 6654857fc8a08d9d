"""One run, a layer at a time. It knows nothing of MPI or files."""

import time
from collections.abc import Iterator

import numpy as np

from mpisim.common.quantities import QUANTITIES
from mpisim.devices import Array
from mpisim.engines.base import SavedArrays
from mpisim.engines.team import Team
from mpisim.model.probes import Values
from mpisim.run.methods import evolutions
from mpisim.settings.config import Config

OF_STATE = "state_"  # in a row, it marks what else the state's own evolution reports, which only its error bar needs
_PREFIXES = ("", "state/")  # of each evolution in a checkpoint


class Simulation:
    """The engines of one run, and `history`, its rows so far before any retry. Use it inside `device.working`."""

    def __init__(self, config: Config, team: Team) -> None:
        self.config, self.team = config, team
        first, *others = evolutions(config)
        self.engines = [first.start(team), *(method.start(Team(team.leader.device)) for method in others)]
        self.history: list[Values] = []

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
        for name in (name for name, quantity in QUANTITIES.items() if quantity.has_offset and name in row):
            row[name] += self.config.problem.offset
        if "energy_density" in row:
            row["energy_drift"] = self._energy_drift(row)
        row["time"] = len(self.history) * self.config.dt
        row |= {"evolve_seconds": evolved - start, "measure_seconds": time.perf_counter() - evolved}
        self.history.append(row)
        return row

    def save(self) -> Iterator[tuple[str, Array]]:
        for prefix, engine in zip(_PREFIXES, self.engines):
            yield from ((prefix + name, array) for name, array in engine.save())

    def load(self, saved: SavedArrays, history: list[Values]) -> None:
        for prefix, engine in zip(_PREFIXES, self.engines):
            engine.load(saved, prefix)
        self.history = history
        self.engines[0].recall(history)

    def _energy_drift(self, row: Values) -> float:
        """The relative change of the overlap with H. It is taken from the first row's, which sampling may put off 1."""
        first = self.history[0] if self.history else row
        return float(np.sum(row["energy_density"]) / np.sum(first.get("energy_density", 1.0)) - 1)
