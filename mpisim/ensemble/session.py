"""One sweep from start to exit code, as every rank runs it."""

import socket
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TypeVar

from mpisim.common.errors import InputError, Stopped
from mpisim.devices import Device, open_device
from mpisim.ensemble import summary
from mpisim.ensemble.coordinator import Coordinator
from mpisim.ensemble.messages import RunEnded, RunTask, StopWanted, ToCoordinator
from mpisim.ensemble.plan import Plan, RankInfo, make_plan
from mpisim.ensemble.progress import ProgressDisplay
from mpisim.ensemble.signals import Signals
from mpisim.ensemble.worker import Worker, run_fields
from mpisim.ensemble.world import World, join_world, launcher_rank
from mpisim.results.checkpoints import RunFolder
from mpisim.results.file_system import unfit_for_parallel_writes
from mpisim.results.layout import create_file
from mpisim.results.workspace import Workspace, check_writable, work_folder
from mpisim.results.writer import Update, has_parallel_hdf5
from mpisim.run.result import Status
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import Options

Result = TypeVar("Result")
StopCause = Callable[[], str]  # why the sweep should stop, or nothing

_SHORTEST_PAUSE, _LONGEST_PAUSE = 2e-4, 2e-2


def on_every_rank(command: Callable[[World], int]) -> int:
    """Runs a command. Bad input is reported once, and any other error ends all ranks, so that none waits for ever."""
    world = None
    try:
        world = join_world()
        return command(world)
    except InputError as error:
        if (world.rank if world else launcher_rank()) == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        return 2
    except Stopped as cause:
        if world and world.rank == 0:
            print(f"Stopped: {cause} before any run had started. The same command carries on.", flush=True)
        return summary.EXIT_RESUMABLE
    except Exception:
        traceback.print_exc()
        (world or World()).abort(1)


def on_rank_0(world: World, step: Callable[[], Result], signals: Signals | None = None) -> Result | None:
    """Runs a step on rank 0 alone. If it refuses the input or one of `signals` ends it, every rank raises that."""
    result = None
    failure: BaseException | None = None
    if world.rank == 0:
        try:
            with signals.interrupting() if signals else nullcontext():
                result = step()
        except (InputError, Stopped) as error:
            failure = error
        except OSError as error:
            failure = InputError(f"cannot use {error.filename}: {error.strerror}")
    if failure := world.share(failure):
        raise failure
    return result


def open_rank_device(world: World, kind: str) -> Device:
    """Every rank's device. If one rank has none, all raise."""
    hosts = world.share(world.gather(socket.gethostname()))
    device, failure = None, ""
    try:
        device = open_device(kind, hosts[: world.rank].count(hosts[world.rank]))
    except InputError as error:
        failure = f"{error} (rank {world.rank} on {hosts[world.rank]})"
    if failure := world.share(next(filter(None, world.gather(failure)), "")):
        raise InputError(failure)
    assert device is not None
    if notice := next(filter(None, world.gather(device.notice)), ""):
        print(f"warning: {notice}", file=sys.stderr, flush=True)
    device.is_shared = world.share(world.gather(device.pool)).count(device.pool) > 1
    return device


def run_sweep(world: World, configs: list[Config], options: Options, signals: Signals, started: float) -> int:
    """Only rank 0's `configs` count. The time limit counts from `started`, on the monotonic clock."""

    def stop_cause() -> str:
        late = options.time_limit is not None and time.monotonic() - started > options.time_limit
        return signals.cause or ("time limit reached" if late else "")

    device = open_rank_device(world, options.device)
    ranks = world.gather(RankInfo.here(device, options))
    output = world.share(on_rank_0(world, lambda: _checked_output(options)))
    # Planned once before anything is touched, and again under the lock, since another sweep may just have ended.
    plan = on_rank_0(world, lambda: make_plan(configs, output, ranks, options), signals)
    if options.dry_run:
        return int(world.share(plan and summary.print_dry_run(plan)))
    workspace = on_rank_0(world, lambda: Workspace(output))
    try:
        # Only rank 0 looks: on NFS, another host would remember that the file was missing.
        if world.share(on_rank_0(world, lambda: output.exists() and not options.overwrite)):
            plan = on_rank_0(world, lambda: make_plan(configs, output, ranks, options), signals)
        serial_cause = _why_serial(world, output)
        on_rank_0(world, lambda: _prepare_file(plan, output, workspace, options, serial_cause))
        stopped = ""
        if world.share(plan and bool(plan.tasks or plan.unplaceable)):
            stopped = _serve(world, device, plan, output, options, stop_cause, collective=not serial_cause)
        return int(world.share(plan and summary.print_summary(plan, output, stopped)))
    finally:
        if workspace:
            workspace.close()


def _why_serial(world: World, output: Path) -> str:
    """Why the ranks cannot write together, or nothing."""
    if not has_parallel_hdf5():
        return "this h5py has no parallel HDF5"
    if world.communicator is None:
        return "this is one process without MPI"
    causes = world.gather(unfit_for_parallel_writes(work_folder(output), world.rank))
    return str(world.share(next(filter(None, causes), "")))


def _checked_output(options: Options) -> Path:
    output = Path(options.output).expanduser().resolve()
    check_writable(output)
    return output


def _prepare_file(
    plan: Plan | None, output: Path, workspace: Workspace | None, options: Options, serial_cause: str
) -> None:
    assert plan and workspace  # on rank 0
    writer = "serial" if serial_cause else "mpio"
    if options.overwrite or plan.changes_layout or (plan.tasks and plan.old_writer != writer):
        create_file(output, workspace.draft, plan.configs, plan.shape, writer, keep_rows=bool(plan.old))
    if options.overwrite:
        workspace.clear()
    folders = workspace.run_keys()
    for run in plan.old:  # a job that was killed may have left the checkpoint of a finished run
        if run.status == Status.DONE and run.config == plan.configs[run.index] and run.config.key in folders:
            RunFolder(workspace.path, run.config).tidy()
    summary.print_opening(plan, output, serial_cause, workspace.is_locked)


def _serve(
    world: World,
    device: Device,
    plan: Plan | None,
    output: Path,
    options: Options,
    stop_cause: StopCause,
    collective: bool,
) -> str:
    """The main thread's loop. Returns why the sweep was stopped, on rank 0."""
    switch_interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-3)  # the main thread answers other ranks while the computing thread runs Python
    try:
        worker = Worker(world, device, output, options, collective, crowded=world.share(plan and plan.is_crowded))
        coordinator = Coordinator(world, plan, ProgressDisplay(plan.tasks)) if plan else None
        for task, reason in plan.unplaceable if plan else ():
            worker.extra_updates.append(Update(task.run, run_fields(task, status=Status.NO_DEVICE, reason=reason)))
        _loop(world, worker, coordinator, stop_cause)
    except Exception as error:
        if not isinstance(error, OSError):
            traceback.print_exc()
        print(
            f"error on rank {world.rank}: {error}\nWhat {output} holds is safe; the same command resumes.",
            file=sys.stderr,
        )
        world.abort(1)
    finally:
        sys.setswitchinterval(switch_interval)
    if coordinator is None:
        return ""
    coordinator.display.close()
    return coordinator.stop_cause


def _loop(world: World, worker: Worker, coordinator: Coordinator | None, stop_cause: StopCause) -> None:
    """Polls often just after something has happened, and ever less often while nothing does."""
    last_activity, asked_to_stop = time.monotonic(), False
    while not worker.finished:
        if not asked_to_stop and (cause := stop_cause()):
            asked_to_stop = True
            world.send(0, StopWanted(cause))
        message = world.receive()
        if message is None and coordinator:
            coordinator.act(worker.write_seconds)
            message = world.receive()
        if message is None:
            pause = min(_LONGEST_PAUSE, _SHORTEST_PAUSE + (time.monotonic() - last_activity) / 20)
            if worker.listen(pause):
                last_activity = time.monotonic()
        elif coordinator and isinstance(message, ToCoordinator):
            coordinator.handle(message)
        else:
            worker.handle(message)
        if isinstance(message, RunEnded | RunTask):
            last_activity = time.monotonic()
    while world.receive() is not None:  # a wish to stop can cross the last round
        continue
