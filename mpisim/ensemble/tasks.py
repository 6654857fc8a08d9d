"""The computing thread of a rank. It runs one task at a time, and calls MPI only to reach its team."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

import numpy as np

from mpisim.devices import Device
from mpisim.devices.cpu import resident_bytes
from mpisim.engines.base import Attempt
from mpisim.engines.team import Team
from mpisim.ensemble import messages
from mpisim.ensemble.messages import Ending, MemberEnded, MemberTask, RetryDone, RetryTask, RunEnded, RunTask
from mpisim.ensemble.supervisor import RankSupervisor
from mpisim.ensemble.team import Inbox, MemberMemoryError, RankTeam, follow_leader
from mpisim.ensemble.world import World
from mpisim.results.checkpoints import RunFolder
from mpisim.results.store import FileStore
from mpisim.settings.sweep_spec import Options

Task = RunTask | RetryTask | MemberTask

# After a task that was both smaller and quicker, returning its memory would cost more time than the task took.
_RELEASE_BYTES, _RELEASE_SECONDS = 150 * 10**6, 1.0
_GARBAGE_BYTES = 20 * 10**6


class Computer:
    """Takes tasks by `start`, and reports through `emit`."""

    def __init__(self, world: World, device: Device, work: Path, options: Options, emit: Callable[[Any], None]) -> None:
        self.rank, self.device, self.work, self.options, self.emit = world.rank, device, work, options, emit
        self._world, self._resident_when_clean = world, resident_bytes()
        self.threads = 1  # read anew at each layer, since other ranks fall idle
        self.stop = Event()
        self.inbox = Inbox(self.poll_team)
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._thread = Thread(target=self._serve, daemon=True)
        self._thread.start()

    def start(self, task: Task) -> None:
        self._tasks.put(task)

    def close(self) -> None:
        self._tasks.put(None)
        self._thread.join()

    def poll_team(self) -> bool:
        """The main thread calls this too, so that a busy member does not hold up those who send to it."""
        with self._losing_no_message():
            return self._world.poll_team(self.inbox.put)

    def _send(self, envelope: messages.Envelope) -> None:
        with self._losing_no_message():
            self._world.send_to_team(*envelope)

    @contextmanager
    def _losing_no_message(self) -> Iterator[None]:
        """Another rank would wait for ever for a message that was lost. So the main thread ends the whole job."""
        try:
            yield
        except Exception as error:
            self.emit(error)
            raise

    def device_for(self, task: Task) -> Device:
        """The device that computes a task. It is the rank's own, unless the task was left on the host."""
        return self.device.host if not isinstance(task, MemberTask) and task.on_host else self.device

    def _serve(self) -> None:
        try:
            while (task := self._tasks.get()) is not None:
                quick_until = time.monotonic() + _RELEASE_SECONDS
                message = self._carry_out(task)
                device = self.device_for(task)
                if device.kind == "gpu" or task.need > _RELEASE_BYTES or time.monotonic() > quick_until:
                    self._release(device)
                self.emit(message)
        except BaseException as error:  # the main thread ends the job, or the others would wait for ever
            self.emit(error)

    def _release(self, device: Device) -> None:
        """To search for garbage takes as long as a small run, so on a host it waits until there may be much."""
        device.release()
        if device.kind == "gpu" or not 0 < resident_bytes() < self._resident_when_clean + _GARBAGE_BYTES:
            gc.collect()
            device.release()
            self._resident_when_clean = resident_bytes()

    def _carry_out(self, task: Task) -> RunEnded | RetryDone | MemberEnded:
        if isinstance(task, RetryTask):
            return self._retry_guarded(task)
        if isinstance(task, RunTask):
            return self._lead(task) if task.shares else self._run_guarded(task, task.need, Team(self.device_for(task)))
        with self.device.keeping_to(task.need):
            follow_leader(task, self.device, lambda: self._working(task), self._send, self.inbox)
        return MemberEnded(self.rank)

    def _lead(self, task: RunTask) -> RunEnded:
        team = RankTeam(self.device, task, self._send, self.inbox)
        ended = self._run_guarded(task, task.shares[0].need, team)
        peaks = [ended.peak_bytes, *team.dismiss()]
        if ended.peak_bytes < 0:
            return ended
        self.emit(messages.Notice(f"run {task.run} was spread: {team.account(peaks)}"))
        return ended._replace(peak_bytes=max(peaks))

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
        known = folder.load_attempt(task.layer, task.slot)  # if it was asked for twice, by a run that has moved
        attempt, rank = known or (self._attempt(task, folder), self.rank)
        return RetryDone(task, messages.RetryResult(task.run, task.layer, task.slot, attempt, rank), self.rank)

    def _attempt(self, task: RetryTask, folder: RunFolder) -> Attempt:
        try:
            with self._working(task):
                attempt = folder.load_retry(task.layer, self.device_for(task)).attempt(task.damping)
        except Exception as error:
            self.emit(messages.Notice(f"run {task.run}: a retry of layer {task.layer} failed: {error}"))
            return Attempt(task.damping, np.nan, 0, np.nan)
        folder.save_attempt(task.layer, task.slot, attempt, self.rank)
        return attempt

    def _run(self, task: RunTask, team: Team) -> Ending:
        folder, working = RunFolder(self.work, task.config), partial(self._working, task)
        team.store = FileStore(self.work, task.config)
        supervisor = RankSupervisor(task, self.rank, folder, self.options, self.emit, self.stop, working)
        ending = supervisor.carry_out(team)
        if ending != Ending.FINISHED or not supervisor.left_out:
            return ending
        first, *others = supervisor.left_out
        return self._run(replace(first, companions=tuple(others)), team)

    def _working(self, task: Task) -> AbstractContextManager[None]:
        return self.device_for(task).working(self.threads)
