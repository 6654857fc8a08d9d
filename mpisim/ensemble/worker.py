"""The main thread's part on every rank: it keeps the records of the rank's runs, and writes them when told to."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, Queue
from typing import Any

from mpisim.devices import Device
from mpisim.devices.cpu import HOST_PEAK
from mpisim.ensemble import messages
from mpisim.ensemble.messages import Ending, RetryResult, RetryTask, RunEnded, RunTask
from mpisim.ensemble.tasks import Computer
from mpisim.ensemble.world import World
from mpisim.results.checkpoints import RunFolder
from mpisim.results.corrections import present_revision
from mpisim.results.layout import RUN_FIELDS
from mpisim.results.workspace import work_folder
from mpisim.results.writer import Update, Writer
from mpisim.run.record import Record
from mpisim.run.recorded import Status
from mpisim.settings.sweep_spec import Options

_PROGRESS_SECONDS = 0.25
_EXPECTS_A_REPLY = (RunEnded, messages.RetryDone, messages.MemberEnded)


def run_fields(task: RunTask, **known: Any) -> dict[str, Any]:
    """What the file is to say of a run as a whole, with `known` in place of the empty values."""
    empty = {name: value for name, (_, value, _) in RUN_FIELDS.items()}
    planned = {"predicted_bytes": min(task.need, 2**63 - 1), "layers_done": task.layers_in_file}
    return empty | planned | {"revision": present_revision()} | known


@dataclass
class OwnedRun:
    """A run whose rows this rank writes. It stays here until its last retry is back."""

    task: RunTask
    record: Record
    fields: dict[str, Any] = field(default_factory=dict)
    ending: Ending | None = None
    changed: bool = True
    kept_layers: int = 0  # rows that the file has from this same evolution, which are not written again

    @property
    def status(self) -> Status:
        if self.ending in (Ending.FAILED, Ending.OUT_OF_MEMORY):
            return Status.FAILED
        if self.ending and self.record.complete:
            return Status.DONE
        return Status.PARTIAL if self.record.layers or self.task.layers_in_file else Status.PENDING

    def take_update(self) -> Update:
        record, first = self.record, min(max(self.record.changed_from, self.kept_layers), self.record.layers)
        record.changed_from, self.changed = record.layers, False
        done = max(record.layers, self.task.layers_in_file)
        fields = run_fields(self.task, **self.fields, status=self.status, layers_done=done)
        rows = {name: column[first : record.layers] for name, column in record.table.items()}
        return Update(self.task.run, fields, first, rows)


class Worker:
    def __init__(
        self, world: World, device: Device, output: Path, options: Options, collective: bool, crowded: bool
    ) -> None:
        self.world, self.work = world, work_folder(output)
        self.finished = False
        self.write_seconds = 0.0  # of the last round
        self.extra_updates: list[Update] = []  # rows that belong to no rank
        self._collective = collective
        self._writer = None
        if self._collective or world.rank == 0:
            self._writer = Writer(output, world.communicator if self._collective else None, crowded)
        self._events: Queue[Any] = Queue()  # a SimpleQueue can wait for ever once a short timeout has passed
        self._computer = Computer(world, device, self.work, options, self._events.put)
        self._runs: dict[int, OwnedRun] = {}
        self._current: list[OwnedRun] = []  # those of the present task
        self._has_progress, self._reported = False, 0.0

    def listen(self, timeout: float) -> bool:
        """Handles what the computing thread says within this time. Says whether a reply may follow."""
        HOST_PEAK.sample()
        self._computer.poll_team()
        try:
            event = self._events.get(timeout=timeout)
            while True:
                self._handle_event(event)
                if isinstance(event, _EXPECTS_A_REPLY):
                    return True
                event = self._events.get_nowait()
        except Empty:
            if self._current and self._has_progress and time.monotonic() > self._reported + _PROGRESS_SECONDS:
                self._has_progress, self._reported = False, time.monotonic()
                for run in self._current:
                    self.world.send(0, messages.Progress(run.task.run, run.record.layers))
            return False

    def handle(self, message: Any) -> None:
        match message:
            case RunTask():
                device = self._computer.device_for(message)
                fields = {"rank": self.world.rank, "device": device.name, "started": time.time()}
                tasks = message.with_companions
                self._current = [OwnedRun(task, Record(task.config, self.world.rank), dict(fields)) for task in tasks]
                self._runs |= {run.task.run: run for run in self._current}
                self._computer.start(message)
            case RetryTask() | messages.MemberTask():
                self._computer.start(message)
            case RetryResult() if run := self._runs.get(message.run):
                run.record.add_attempt(message.layer, message.slot, message.attempt, message.rank)
                run.changed = True
            case messages.Forget():
                self._runs.pop(message.run, None)
            case messages.Threads():
                self._computer.threads = message.allowed
            case messages.Stop():
                self._computer.stop.set()
            case messages.Write():
                with self.world.lock:
                    self._write(message.last)

    def _handle_event(self, event: Any) -> None:
        if isinstance(event, BaseException):
            raise event
        if isinstance(event, messages.Row):
            run = self._runs[event.run]
            run.record.add_layer(event.values)
            run.changed = True
            self._has_progress = True
        elif isinstance(event, messages.Resumed):
            run = self._runs[event.run]
            run.kept_layers = min(event.layers, run.task.final_layers)
        elif isinstance(event, RetryResult):
            self.handle(event)
        else:
            if isinstance(event, RunEnded):
                self._end_runs(event)
            self.world.send(0, event)

    def _end_runs(self, ended: RunEnded) -> None:
        for run in self._current:
            run.fields |= {"finished": time.time(), "reason": ended.reason, "peak_bytes": ended.peak_bytes}
            run.ending, run.changed = ended.ending, True
        self._current = []

    def _write(self, last: bool) -> None:
        changed = [run for run in self._runs.values() if run.changed]
        updates, self.extra_updates = [run.take_update() for run in changed] + self.extra_updates, []
        self.world.meet()
        start = time.monotonic()
        if not self._collective:
            updates = [update for part in self.world.gather(updates) for update in part]
        if self._writer:
            self._writer.write(updates)
        self.world.meet()  # only now are the rows safe, and the checkpoints no longer needed
        self.write_seconds = time.monotonic() - start
        for run in changed:
            if run.status == Status.DONE:
                RunFolder(self.work, run.task.config).tidy()
                del self._runs[run.task.run]
        if last:
            self._computer.close()
            if self._writer:
                self._writer.close()
            self.world.meet()
            self.finished = True
