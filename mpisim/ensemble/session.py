"""One sweep from start to exit code, as every rank runs it."""

import socket
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from mpisim.common.errors import InputError, Stopped
from mpisim.devices import Device, open_device
from mpisim.ensemble import summary
from mpisim.ensemble.plan import Plan, RankInfo, make_plan
from mpisim.ensemble.serving import StopCause, serve
from mpisim.ensemble.signals import Signals
from mpisim.ensemble.targets import Targets, answer_update
from mpisim.ensemble.worker import Worker
from mpisim.ensemble.world import World, join_world, launcher_rank
from mpisim.results.checkpoints import RunFolder
from mpisim.results.file_system import unfit_for_parallel_writes
from mpisim.results.layout import create_file
from mpisim.results.standing import standing_runs
from mpisim.results.workspace import Workspace, check_writable, work_folder
from mpisim.results.writer import Writer, has_parallel_hdf5
from mpisim.run.recorded import Status
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import Options

Result = TypeVar("Result")


class SweepResult(NamedTuple):
    exit_code: int
    rows: list[int]  # in the file, of each run that was asked for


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
    """Opens this rank's device. If any rank cannot, all raise."""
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


def run_sweep(world: World, configs: list[Config], options: Options, signals: Signals, started: float) -> SweepResult:
    """Runs a sweep. Only rank 0's `configs` count, and `started` is on the monotonic clock."""

    def stop_cause() -> str:
        late = options.time_limit is not None and time.monotonic() - started > options.time_limit
        return signals.cause or ("time limit reached" if late else "")

    device = open_rank_device(world, options.device)
    ranks = world.gather(RankInfo.here(device, options))
    output = world.share(on_rank_0(world, lambda: _checked_output(options)))
    # Planned once before anything is touched, and again under the lock, since another sweep may just have ended.
    plan = on_rank_0(world, lambda: make_plan(configs, output, ranks, options), signals)
    if options.dry_run:
        return SweepResult(int(world.share(plan and summary.print_dry_run(plan, options))), [])
    workspace = on_rank_0(world, lambda: Workspace(output))
    try:
        # Only rank 0 looks: on NFS, another host would remember that the file was missing.
        if world.share(on_rank_0(world, lambda: output.exists() and not options.overwrite)):
            plan = on_rank_0(world, lambda: make_plan(configs, output, ranks, options), signals)
        sweep = _Sweep(world, device, ranks, output, options, stop_cause, workspace, _why_serial(world, output))
        stopped = sweep.carry_out(plan, is_first=True)
        targets = Targets([task.config for task in plan.goals] if plan else [])
        if world.share(plan and bool(plan.goals)):
            stopped = stopped or sweep.refine(plan, targets)
        code = world.share(plan and summary.print_summary(plan, targets, output, stopped))
        return SweepResult(int(code), world.share(plan and plan.asked))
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


@dataclass
class _Sweep:
    """A sweep under way. All ranks call its methods together; only rank 0 has the ranks, workspace and plans."""

    world: World
    device: Device
    ranks: list[RankInfo]
    output: Path
    options: Options
    stop_cause: StopCause
    workspace: Workspace | None
    serial_cause: str

    def carry_out(self, plan: Plan | None, is_first: bool = False) -> str:
        """Prepares the file and computes the plan's tasks. Returns why the sweep was stopped, if it was."""
        world = self.world
        on_rank_0(world, lambda: self._prepare_file(plan, is_first))
        if not world.share(plan and bool(plan.tasks or plan.unplaceable)):
            return ""
        crowded = world.share(plan and plan.is_crowded)
        make_worker = partial(Worker, world, self.device, self.output, self.options, not self.serial_cause, crowded)
        return serve(world, make_worker, plan, self.stop_cause)

    def refine(self, plan: Plan | None, targets: Targets) -> str:
        """Runs rounds of refinements until each of the plan's goals has its answer."""
        goals = {task.config: task for task in plan.goals} if plan else {}
        options = replace(self.options, overwrite=False)
        plan_for = partial(make_plan, output=self.output, ranks=self.ranks, options=options, for_targets=True)
        next_round = partial(targets.next_round, plan_for)

        def write_answers() -> None:
            updates = [answer_update(goals[goal], answer) for goal, answer in targets.advance(self.output).items()]
            if updates:
                with closing(Writer(self.output)) as writer:
                    writer.write(updates)

        while self.world.share(bool(round_ := on_rank_0(self.world, next_round))):
            if round_:
                summary.print_round(round_)
            if stopped := self.carry_out(round_):
                return stopped
            on_rank_0(self.world, write_answers)
        return ""

    def _prepare_file(self, plan: Plan | None, is_first: bool) -> None:
        workspace, writer = self.workspace, "serial" if self.serial_cause else "mpio"
        assert plan and workspace  # on rank 0
        overwrite = is_first and self.options.overwrite
        if overwrite or plan.changes_layout or (plan.tasks and plan.old_writer != writer):
            keep_rows = bool(plan.old)
            create_file(self.output, workspace.draft, plan.configs, plan.refinements, plan.shape, writer, keep_rows)
        if overwrite:
            workspace.clear()
        folders = workspace.run_keys()
        # A job that was killed may have left the checkpoint of a finished run. A corrected one's is its successor's.
        for run in standing_runs(plan.old).values():
            if run.status == Status.DONE and run.config == plan.configs[run.index] and run.config.key in folders:
                RunFolder(workspace.path, run.config).tidy()
        if is_first:
            summary.print_opening(plan, self.output, self.serial_cause, workspace.is_locked)
