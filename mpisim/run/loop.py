"""The one loop that takes a run through its layers and retries. Its `Supervisor` says what happens between them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from mpisim.devices import Device
from mpisim.engines.base import Attempt, Retry
from mpisim.engines.team import Store, Team
from mpisim.model.probes import Values
from mpisim.run.methods import method_of
from mpisim.run.record import Record
from mpisim.run.result import Run
from mpisim.run.simulation import Simulation
from mpisim.settings.config import Config

Dampings = dict[int, float]  # of a layer's retries, by their slots. The first attempt has slot 0


class Supervisor(Protocol):
    def may_go_on(self, simulation: Simulation) -> bool:
        """Says before each layer whether to compute it. It may save a checkpoint first."""

    def add_layer(self, row: Values) -> None: ...

    def hand_over(self, layer: int, dampings: Dampings, retry: Retry) -> Dampings:
        """May have other ranks make these attempts. Returns those that are to be made on the spot."""

    def add_attempt(self, layer: int, slot: int, attempt: Attempt) -> None: ...


def wanted_retries(config: Config, row: Values) -> Dampings:
    return dict(enumerate(method_of(config).retry_dampings(row), start=1))


def run_layers(simulation: Simulation, supervisor: Supervisor, working: Callable[[], AbstractContextManager]) -> bool:
    """Computes layers until the run ends or is stopped, each inside `working()`. Returns whether it has finished."""
    while not simulation.finished:
        if not supervisor.may_go_on(simulation):
            return False
        with working():
            layer, row = len(simulation.history), simulation.advance()
            supervisor.add_layer(row)
            if dampings := wanted_retries(simulation.config, row):
                retry = simulation.engines[0].retry()
                for slot, damping in supervisor.hand_over(layer, dampings, retry).items():
                    supervisor.add_attempt(layer, slot, retry.attempt(damping))
                del retry  # it holds tensors
    return True


class _Alone(Record):
    """The supervisor of a run without files or other ranks."""

    def may_go_on(self, simulation: Simulation) -> bool:
        return True

    def hand_over(self, layer: int, dampings: Dampings, retry: Retry) -> Dampings:
        return dampings


def run_config(config: Config, device: Device, threads: int, store: Store | None = None) -> Run:
    """Computes a whole run in this process. `store` has what earlier runs of its model have left."""
    record = _Alone(config, rank=0)
    with device.working(threads):
        run_layers(Simulation(config, Team(device, store=store)), record, nullcontext)
    return Run(config, record.table, info={"device": device.name})
