"""The computing thread of a rank. It runs one task at a time, and never calls MPI or HDF5."""

import gc
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

import numpy as np

from mpisim.common.errors import DamagedFileError
from mpisim.devices import Device
from mpisim.model.probes import Values
from mpisim.engines.networks.measure.bethe.propagation import Attempt, retry
from mpisim.engines.networks.network import Network
from mpisim.engines.team import Team
from mpisim.ensemble.clock import CheckpointClock
from mpisim.ensemble.messages import (
    Ending,
    MemberEnded,
    MemberTask,
    Notice,
    Resumed,
    RetryDone,
    RetryResult,
    RetryTask,
    RetryWanted,
    RunEnded,
    RunTask,
    Waiting,
)
from mpisim.ensemble.team import Inbox, MemberMemoryError, RankTeam, follow_leader
from mpisim.results.checkpoints import RunFolder
from mpisim.run.memory import retry_bytes
from mpisim.run.record import needs_retries
from mpisim.run.simulation import Simulation
from mpisim.settings.sweep_spec import Options

Task = RunTask | RetryTask | MemberTask

# After a task that was both smaller and quicker, returning its memory would cost more time than the task took.
_RELEASE_BYTES, _RELEASE_SECONDS = 150 * 10**6, 1.0


class Computer:
    """Takes tasks by `start`, and reports through `emit`: rows as dictionaries, and all else as messages."""

    def __init__(self, rank: int, device: Device, work: Path, options: Options, emit: Callable[[Any], None]) -> None:
        self.rank, self.device, self.work, self.options, self.emit = rank, device, work, options, emit
        self.threads = 1  # read anew at each layer, since other ranks fall idle
        self.stop = Event()
        self.inbox = Inbox(lambda: emit(Waiting()))
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._thread = Thread(target=self._serve, daemon=True)
        self._thread.start()

    def start(self, task: Task) -> None:
        self._tasks.put(task)

    def close(self) -> None:
        self._tasks.put(None)
        self._thread.join()

    def device_for(self, task: Task) -> Device:
        """The rank's own, unless the task was left on the host."""
        return self.device.host if not isinstance(task, MemberTask) and task.on_host else self.device

    def _serve(self) -> None:
        try:
            while (task := self._tasks.get()) is not None:
                quick_until = time.monotonic() + _RELEASE_SECONDS
                message = self._carry_out(task)
                device = self.device_for(task)
                if device.kind == "gpu" or task.need > _RELEASE_BYTES or time.monotonic() > quick_until:
                    gc.collect()
                    device.release()
                self.emit(message)
        except BaseException as error:  # the main thread ends the job, or the others would wait for ever
            self.emit(error)

    def _carry_out(self, task: Task) -> RunEnded | RetryDone | MemberEnded:
        if isinstance(task, RetryTask):
            return self._retry_guarded(task)
        if isinstance(task, RunTask):
            return self._lead(task) if task.shares else self._run_guarded(task, task.need, Team(self.device_for(task)))
        with self.device.keeping_to(task.need):
            follow_leader(task, self.device, lambda: self._working(task), self.emit, self.inbox)
        return MemberEnded(self.rank)

    def _lead(self, task: RunTask) -> RunEnded:
        team = RankTeam(self.device, task, self.emit, self.inbox)
        ended = self._run_guarded(task, task.shares[0].need, team)
        peaks = [ended.peak_bytes, *team.dismiss()]
        if ended.peak_bytes < 0:
            return ended
        self.emit(Notice(f"run {task.run} was spread: {team.account(peaks)}"))
        return replace(ended, peak_bytes=max(peaks))

    def _run_guarded(self, task: RunTask, need: int, team: Team) -> RunEnded:
        memory = self.device_for(task)
        try:
            with memory.keeping_to(need):
                return RunEnded(self.rank, self._run(task, team), "", memory.peak_bytes())
        except MemberMemoryError as error:
            return RunEnded(self.rank, Ending.OUT_OF_MEMORY, str(error))
        except MemoryError as error:  # CuPy's is one too
            return RunEnded(self.rank, Ending.OUT_OF_MEMORY, f"out of memory on {memory.name}: {error}")
        except Exception as error:
            return RunEnded(self.rank, Ending.FAILED, f"{type(error).__name__}: {error}")

    def _retry_guarded(self, task: RetryTask) -> RetryDone:
        folder = RunFolder(self.work, task.config)
        folder.refresh()
        if known := folder.load_attempt(task.layer, task.slot):  # asked for twice, by a run that has moved
            return RetryDone(task, RetryResult(task.run, task.layer, task.slot, *known), self.rank)
        try:
            with self._working(task):
                result = self._retry(task, folder, folder.load_network(task.layer, self.device_for(task)))
        except Exception as error:
            self._say(task, f"a retry of layer {task.layer} failed: {error}")
            failed = Attempt(task.config.retry_damping[task.slot - 1], np.nan, 0, np.nan)
            result = RetryResult(task.run, task.layer, task.slot, failed, self.rank)
        return RetryDone(task, result, self.rank)

    def _retry(self, task: RetryTask, folder: RunFolder, network: Network) -> RetryResult:
        attempt = retry(network, task.config.retry_damping[task.slot - 1])
        with suppress(OSError):  # then a resumed run makes the attempt again
            folder.save_attempt(task.layer, task.slot, attempt, self.rank)
        return RetryResult(task.run, task.layer, task.slot, attempt, self.rank)

    def _run(self, task: RunTask, team: Team) -> Ending:
        folder = RunFolder(self.work, task.config)
        folder.refresh()
        with self._working(task):
            history, simulation = self._resume(task, folder, team)
        self.emit(Resumed(len(history)))
        waiting = [self._report(task, folder, layer, row, None) for layer, row in enumerate(history)]
        if simulation is None:
            return Ending.FINISHED
        clock, saved_layers = CheckpointClock(self.options.checkpoint_interval), len(history)
        while not simulation.finished:
            stopping = self.stop.is_set()
            if len(simulation.history) > max(1, saved_layers) and (stopping or clock.is_due(simulation)):
                clock.timed(lambda: self._save(task, folder, folder.checkpoint, simulation), simulation)
                saved_layers = len(simulation.history)
            if stopping:
                return Ending.STOPPED
            with self._working(task):
                row = simulation.advance()
                waiting.append(self._report(task, folder, len(simulation.history) - 1, row, simulation))
        if self.options.keep_state:
            self._save(task, folder, folder.kept_state, simulation)
        if any(waiting):
            self._save(task, folder, folder.checkpoint, simulation, with_state=False)
        return Ending.FINISHED

    def _resume(self, task: RunTask, folder: RunFolder, team: Team) -> tuple[list[Values], Simulation | None]:
        if wrong := folder.drop_outdated():
            self._say(task, f"what an earlier version saved of it is not continued: {wrong}")
        for path in (path for path in (folder.checkpoint, folder.kept_state) if path.exists()):
            try:
                history, simulation = folder.load(path, team)
            except DamagedFileError as error:
                kept = folder.set_aside(path)
                self._say(task, f"the checkpoint {error}; it is kept as {kept.name}")
                continue
            if history:
                self._say(task, f"resumed at layer {len(history) - 1}")
                return list(history), simulation
        if task.layers_in_file > 1:
            self._say(task, "no state was kept (see --keep-state), so it is recomputed from t = 0")
        return [], Simulation(task.config, team)

    def _report(self, task: RunTask, folder: RunFolder, layer: int, row: Values, present: Simulation | None) -> bool:
        """Passes a row on and sees to its retries. `present` is the simulation, if it is still at this layer.

        Returns whether the row now waits for other tasks.
        """
        self.emit(row)
        if not needs_retries(task.config, row):
            return False
        wanted = []
        for slot in range(1, task.config.attempts):
            if known := folder.load_attempt(layer, slot):
                self.emit(RetryResult(task.run, layer, slot, *known))
            else:
                need = min(task.need, retry_bytes(task.config, type(self.device_for(task))))
                wanted.append(RetryTask(task.run, task.config, layer, slot, need, self.rank, task.on_host))
        if wanted and present:
            network = present.bp_network()
            try:
                folder.save_network(layer, network)
            except OSError as error:
                self._say(task, f"cannot save layer {layer} ({error.strerror}), so it is retried here")
                for request in wanted:
                    self.emit(self._retry(request, folder, network))
                return False
        for request in wanted:
            self.emit(RetryWanted(request))
        return bool(wanted)

    def _save(
        self, task: RunTask, folder: RunFolder, path: Path, simulation: Simulation, with_state: bool = True
    ) -> None:
        try:
            with self._working(task):
                folder.save(path, simulation, with_state=with_state)
        except OSError as error:
            self._say(task, f"cannot write the checkpoint {path}: {error.strerror}; an earlier one stays")

    def _say(self, task: RunTask | RetryTask, text: str) -> None:
        self.emit(Notice(f"run {task.run}: {text}"))

    def _working(self, task: Task) -> AbstractContextManager[None]:
        return self.device_for(task).working(self.threads)
