"""One run, a layer at a time. It knows nothing of MPI or files."""

import time
from collections.abc import Iterator

import numpy as np

from mpisim.devices import Array
from mpisim.engines import engine_for
from mpisim.engines.base import SavedArrays
from mpisim.model.probes import Values
from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.measure.bethe.propagation import Attempt
from mpisim.engines.networks.measure.bethe.traps import TrapDetector
from mpisim.engines.networks.measure.estimators import Estimators
from mpisim.engines.networks.network import Network
from mpisim.engines.networks.parity import ParityEngine
from mpisim.engines.team import Team
from mpisim.run.evolutions import evolutions, with_idle_qubits
from mpisim.settings.config import Config

_PREFIXES = ("", "state/")  # of each evolution in a checkpoint
OF_STATE = "state_"  # marks what else a second evolution reports, which only its own error bar needs
_SHIFTED = {"expectation", "expectation_coarse", "expectation_coarsest"}  # by the observable's constant


class Simulation:
    """Call its methods inside `device.working`. `history` has one row for each layer so far, before any retry."""

    def __init__(self, config: Config, team: Team) -> None:
        self.config, self.team = config, team
        device = team.leader.device
        first, *others = evolutions(config)
        self.engine = ParityEngine(first, device, team=team) if team.size > 1 else engine_for(first)(first, device)
        self._engines = [self.engine, *(engine_for(part)(part, device) for part in others)]
        self._observers = [Estimators(e) if isinstance(e, NetworkEngine) else e for e in self._engines]
        self.history: list[Values] = []
        self._detector = TrapDetector(config.graph.has_loops)

    @property
    def finished(self) -> bool:
        return len(self.history) > self.config.steps

    def advance(self) -> Values:
        """The next layer's row. The first call gives t = 0."""
        start = time.perf_counter()
        for engine in self._engines if self.history else ():
            engine.step()
        evolved = time.perf_counter()
        row, *of_state = (observer.observe() for observer in self._observers)
        for values in of_state:
            row |= {name if is_of_state(name) else OF_STATE + name: value for name, value in values.items()}
        row = with_idle_qubits(self.config, row, self.engine.layer)
        for name in row.keys() & _SHIFTED:
            row[name] += self.config.problem.offset
        if "c_bethe_raw" in row:
            row["trap"] = self._classify(row)
        if "energy_density" in row:
            row["energy_drift"] = self._energy_drift(row)
        row["time"] = self.engine.layer * self.config.dt
        row |= {"evolve_seconds": evolved - start, "measure_seconds": time.perf_counter() - evolved}
        self.history.append(row)
        return row

    def bp_network(self) -> Network:
        """What a retry of the present layer needs. It is valid until the next layer."""
        assert isinstance(self.engine, NetworkEngine)
        return self.engine.bp_network()

    def save(self) -> Iterator[tuple[str, Array]]:
        for prefix, observer in zip(_PREFIXES, self._observers):
            yield from ((prefix + name, array) for name, array in observer.save())

    def load(self, saved: SavedArrays, history: list[Values]) -> None:
        for prefix, observer in zip(_PREFIXES, self._observers):
            observer.load(saved, prefix)
        self.history = history
        for row in history:
            if "trap" in row:
                self._classify(row)

    def _energy_drift(self, row: Values) -> float:
        """The overlap starts as 1, but for the sampling error of state vectors, which they then conserve."""
        first = self.history[0] if self.history else row
        return float(np.sum(row["energy_density"]) / np.sum(first.get("energy_density", 1.0)) - 1)

    def _classify(self, row: Values) -> int:
        return self._detector.classify(
            first_attempt(self.config, row), float(row["gate_err"]), float(row["saturation"])
        )


def is_of_state(name: str) -> bool:
    """Whether a quantity is the state's, where that has an evolution of its own."""
    return name.startswith(("expectation", "spin"))


def first_attempt(config: Config, row: Values) -> Attempt:
    return Attempt(config.damping, float(row["c_bethe_raw"]), int(np.asarray(row["bp_sweeps"])), float(row["bp_delta"]))
