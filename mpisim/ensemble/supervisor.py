"""What a rank adds to the loop of a run: it resumes, saves checkpoints, reports rows, and hands retries over."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

from mpisim.common.errors import DamagedFileError
from mpisim.engines.base import Attempt, Retry
from mpisim.engines.team import Team
from mpisim.ensemble.clock import CheckpointClock
from mpisim.ensemble.messages import Ending, Notice, Resumed, RetryResult, RetryTask, RetryWanted, Row, RunTask
from mpisim.model.probes import Values
from mpisim.results.checkpoints import RunFolder
from mpisim.run.loop import Dampings, run_layers, wanted_retries
from mpisim.run.methods import method_of
from mpisim.run.simulation import Histories, Simulation
from mpisim.settings.sweep_spec import Options


@dataclass
class RankSupervisor:
    """The `Supervisor` of one run in a sweep. It lives on the computing thread, and speaks through `emit`."""

    task: RunTask
    rank: int
    folder: RunFolder
    options: Options
    emit: Callable[[Any], None]
    stop: Event
    working: Callable[[], AbstractContextManager]

    def carry_out(self, team: Team) -> Ending:
        """Afterwards `left_out` has the companions that the run's checkpoint knew nothing of."""
        self.folder.refresh()
        with self.working():
            self._histories, simulation = self._resume(team)
        history = self._histories[self.task.config.key]
        self._served = [task for task in self.task.with_companions if task.config.key in self._histories]
        self.left_out = [task for task in self.task.companions if task.config.key not in self._histories]
        self._clock, self._saved_layers = CheckpointClock(self.options.checkpoint_interval), len(history)
        self._awaits_retries = False
        self._base_bytes = team.leader.device.base_bytes
        for task in self._served:
            self.emit(Resumed(task.run, len(history)))
        for layer, row in enumerate(history):
            self._report(layer)
            self.hand_over(layer, wanted_retries(self.task.config, row), None)
        if simulation is None:
            return Ending.FINISHED
        if not run_layers(simulation, self, self.working):
            return Ending.STOPPED
        if self.options.keep_state:
            self._save(self.folder.kept_state, simulation)
        if self._awaits_retries:
            self._save(self.folder.checkpoint, simulation, with_state=False)
        return Ending.FINISHED

    def may_go_on(self, simulation: Simulation) -> bool:
        stopping = self.stop.is_set()
        if len(simulation.history) > max(1, self._saved_layers) and (stopping or self._clock.is_due(simulation)):
            self._clock.timed(lambda: self._save(self.folder.checkpoint, simulation), simulation)
            self._saved_layers = len(simulation.history)
        return not stopping

    def add_layer(self, row: Values) -> None:
        self._report(-1)

    def _report(self, layer: int) -> None:
        for task in self._served:
            self.emit(Row(task.run, self._histories[task.config.key][layer]))

    def hand_over(self, layer: int, dampings: Dampings, retry: Retry | None) -> Dampings:
        """Asks the coordinator for the attempts that are not yet known, and returns those to be made on the spot.

        A layer from a checkpoint comes without its `retry`, which was saved when the layer was computed.
        """
        task, wanted = self.task, {}
        for slot, damping in dampings.items():
            if known := self.folder.load_attempt(layer, slot):
                self.emit(RetryResult(task.run, layer, slot, *known))
            else:
                wanted[slot] = damping
        try:
            if wanted and retry:
                self.folder.save_retry(layer, retry)
        except OSError as error:
            self._say(f"cannot save layer {layer} ({error.strerror}), so it is retried here")
            return wanted
        for slot, damping in wanted.items():
            need = min(task.need, self._base_bytes + method_of(task.config).retry_bytes())
            request = RetryTask(task.run, task.config, layer, slot, damping, need, self.rank, task.on_host)
            self.emit(RetryWanted(request))
            self._awaits_retries = True
        return {}

    def add_attempt(self, layer: int, slot: int, attempt: Attempt) -> None:
        self.folder.save_attempt(layer, slot, attempt, self.rank)
        self.emit(RetryResult(self.task.run, layer, slot, attempt, self.rank))

    def _resume(self, team: Team) -> tuple[Histories, Simulation | None]:
        """Returns the saved rows, and the simulation that goes on from them, or None if they are enough."""
        folder, companions = self.folder, [task.config for task in self.task.companions]
        if wrong := folder.drop_outdated():
            self._say(f"what an earlier version saved of it is not continued: {wrong}")
        for path in (path for path in (folder.checkpoint, folder.kept_state) if path.exists()):
            try:
                histories, simulation = folder.load(path, team, companions)
            except DamagedFileError as error:
                self._say(f"the checkpoint {error}; it is kept as {folder.set_aside(path).name}")
                continue
            if history := histories.get(self.task.config.key):
                self._say(f"resumed at layer {len(history) - 1}")
                return histories, simulation
        if self.task.layers_in_file > 1:
            self._say("no state was kept (see --keep-state), so it is recomputed from t = 0")
        simulation = Simulation(self.task.config, team, companions)
        return simulation.histories, simulation

    def _save(self, path: Path, simulation: Simulation, with_state: bool = True) -> None:
        try:
            with self.working():
                self.folder.save(path, simulation, with_state=with_state)
        except OSError as error:
            self._say(f"cannot write the checkpoint {path}: {error.strerror}; an earlier one stays")

    def _say(self, text: str) -> None:
        self.emit(Notice(f"run {self.task.run}: {text}"))
