"""One run, a layer at a time. It knows nothing of MPI or files."""

import time
from collections.abc import Iterator

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines import NetworkEngine, engine_for
from mpisim.engines.base import SavedArrays, Values
from mpisim.measure.bethe.propagation import Attempt
from mpisim.measure.bethe.traps import TrapDetector
from mpisim.measure.estimators import Estimators
from mpisim.model.network import Network
from mpisim.settings.config import Config


class Simulation:
    """Call its methods inside `device.working`. `history` has one row for each layer so far, before any retry."""

    def __init__(self, config: Config, device: Device) -> None:
        self.config = config
        self.engine = engine_for(config)(config, device)
        self.history: list[Values] = []
        self._detector = TrapDetector(config.graph.has_loops)
        self._estimators = Estimators(self.engine) if isinstance(self.engine, NetworkEngine) else None

    @property
    def finished(self) -> bool:
        return len(self.history) > self.config.steps

    def advance(self) -> Values:
        """The next layer's row. The first call gives t = 0."""
        start = time.perf_counter()
        if self.history:
            self.engine.step()
        evolved = time.perf_counter()
        if self._estimators:
            row = self._estimators.measure()
            row["trap"] = self._classify(row)
        else:
            row = self.engine.observe()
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
        yield from self.engine.save()
        if self._estimators:
            yield from self._estimators.save()

    def load(self, saved: SavedArrays, history: list[Values]) -> None:
        self.engine.load(saved)
        if self._estimators:
            self._estimators.load(saved)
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


def first_attempt(config: Config, row: Values) -> Attempt:
    return Attempt(config.damping, float(row["c_bethe_raw"]), int(np.asarray(row["bp_sweeps"])), float(row["bp_delta"]))
