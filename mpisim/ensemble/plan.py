"""From the runs asked for, the file that exists and the ranks at hand, to what is left to do."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mpisim.common.errors import InputError
from mpisim.common.quantities import Outcome
from mpisim.common.text import format_bytes
from mpisim.devices import Cpu, Device, Gpu
from mpisim.devices.cpu import thread_limit, usable_cores
from mpisim.engines import engine_for
from mpisim.ensemble.messages import RunTask
from mpisim.ensemble.placement import Job, Seat, Slot, largest_budget, make_slots, roomiest
from mpisim.results.layout import FORMAT_VERSION, Shape, shape_for
from mpisim.results.reader import read_overview
from mpisim.run.memory import run_bytes, run_cost, what_would_fit
from mpisim.run.result import Run, Status
from mpisim.run.spread import Division, can_spread, devices_needed
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import Options


@dataclass(frozen=True)
class RankInfo:
    host: str
    kind: str
    device: str
    pool: str
    free_bytes: int
    cores: frozenset[int]
    max_threads: int
    host_pool: str
    host_free_bytes: int

    @classmethod
    def here(cls, device: Device, options: Options) -> "RankInfo":
        threads = min(options.threads or thread_limit(), Cpu.splits)
        own, host = (device.kind, device.name, device.pool, device.free_bytes()), Cpu()
        return cls(socket.gethostname(), *own, usable_cores(), threads, host.pool, host.free_bytes())


@dataclass
class Plan:
    ranks: list[RankInfo]
    slots: list[Slot]
    configs: list[Config] = field(default_factory=list)  # every row of the file, the old ones first
    asked: list[int] = field(default_factory=list)  # the rows that this sweep is about
    tasks: list[RunTask] = field(default_factory=list)
    unplaceable: list[tuple[RunTask, str]] = field(default_factory=list)  # each with the reason
    goals: list[RunTask] = field(default_factory=list)  # runs with a target error, which others answer
    shape: Shape = field(default_factory=lambda: Shape(0, 0, 0, 0))
    doubts: list[str] = field(default_factory=list)
    old: list[Run] = field(default_factory=list)
    old_writer: str = ""
    old_version: int = FORMAT_VERSION

    @property
    def jobs(self) -> list[Job]:
        jobs = []
        for task in self.tasks:
            team = tuple(Seat(rank, share.need) for rank, share in zip(task.ranks, task.shares))
            cost = run_cost(task.config) / max(1, len(team))
            jobs.append(Job(task, task.need, cost, on_host=engine_for(task.config).on_host, team=team))
        return jobs

    @property
    def is_crowded(self) -> bool:
        """Whether some host has more ranks than cores."""
        hosts: dict[str, list[frozenset[int]]] = {}
        for rank in self.ranks:
            hosts.setdefault(rank.host, []).append(rank.cores)
        return any(len(ranks) > len(frozenset().union(*ranks)) for ranks in hosts.values())

    @property
    def changes_layout(self) -> bool:
        is_outdated = self.old_version < FORMAT_VERSION and bool(self.tasks or self.unplaceable or self.goals)
        return is_outdated or self.configs != [run.config for run in self.old]


def make_plan(wanted: list[Config], output: Path, ranks: list[RankInfo], options: Options) -> Plan:
    if len(options.memory_limit) not in (0, 1, len(ranks)):
        raise InputError(
            f"memory_limit: give one size or one for each of {len(ranks)} ranks, not {len(options.memory_limit)}"
        )
    if (options.spread or 1) > len(ranks):
        raise InputError(f"spread: {options.spread} ranks cannot hold a run, since the job has {len(ranks)}")
    plan = Plan(ranks, _slots(ranks, options))
    if (options.spread or 1) > 1 and not any(can_spread(config) or config.target_error for config in wanted):
        plan.doubts.append("--spread has no effect: only the parity engine divides a run")
    old_shape = None
    if output.exists() and not options.overwrite:
        try:
            results, old_shape = read_overview(output, ["trap_outcome"])
        except InputError as error:
            raise InputError(f"{error}. It was left as it is; choose another --output, or pass --overwrite") from None
        plan.old, plan.old_writer = results.runs, str(results.attributes.get("writer"))
        plan.old_version = int(results.attributes["format_version"])
    plan.configs = [run.config for run in plan.old]
    stored = {run.config.key: run for run in plan.old}
    tasks = []
    for config in wanted:
        run = stored.get(config.key)
        if run is None:
            plan.configs.append(config)
        plan.asked.append(len(plan.configs) - 1 if run is None else run.index)
        if run is None:
            tasks.append(RunTask(plan.asked[-1], config, 0))
        elif not _covers(run, config):
            plan.configs[run.index] = replace(run.config, steps=max(config.steps, run.layers - 1))  # no row is dropped
            tasks.append(RunTask(run.index, plan.configs[run.index], 0, run.layers, _final_layers(run)))
    plan.shape = shape_for(plan.configs, old_shape)
    plan.goals = [task for task in tasks if task.config.target_error]
    _size_tasks(plan, [task for task in tasks if not task.config.target_error], options.spread)
    return plan


def _slots(ranks: list[RankInfo], options: Options) -> list[Slot]:
    own = make_slots([rank.pool for rank in ranks], [rank.free_bytes for rank in ranks], options.memory_limit)
    hosts = make_slots([rank.host_pool for rank in ranks], [rank.host_free_bytes for rank in ranks])
    return [replace(slot, host=host) if rank.kind == "gpu" else slot for rank, slot, host in zip(ranks, own, hosts)]


def _covers(run: Run, config: Config) -> bool:
    """Whether a stored run has all that `config` asks for."""
    if run.status == Status.DONE or run.config.steps > config.steps:
        return run.layers > config.steps and Outcome.PENDING not in run["trap_outcome"][: config.steps + 1]
    return False


def _final_layers(run: Run) -> int:
    outcomes = run["trap_outcome"].tolist()
    return outcomes.index(Outcome.PENDING) if Outcome.PENDING in outcomes else run.layers


def _size_tasks(plan: Plan, tasks: list[RunTask], spread: int | None) -> None:
    kinds = {Gpu if rank.kind == "gpu" else Cpu for rank in plan.ranks}
    threads = max(rank.max_threads for rank in plan.ranks)
    budgets = {on_host: largest_budget(plan.slots, on_host) for on_host in (False, True)}

    def need(config: Config) -> int:
        return max(run_bytes(config, kind, threads) for kind in kinds)

    for task in (replace(task, need=need(task.config)) for task in tasks):
        config = task.config
        budget = budgets[engine_for(config).on_host]
        sizes = [1] if not can_spread(config) else [spread] if spread else range(1, len(plan.slots) + 1)
        if 1 in sizes and task.need <= budget:
            plan.tasks.append(task)
        elif max(sizes) > 1 and (divided := _divided(task, Division(config, kinds, threads), plan.slots, sizes)):
            plan.tasks.append(divided)
        else:
            reason = f"needs {format_bytes(task.need)}, and the largest budget is {format_bytes(budget)}"
            if devices := devices_needed(config, budget, kinds, threads):
                reason += f"; it takes {devices} device(s) of that size, each with a memory of its own"
            plan.unplaceable.append((task, reason + what_would_fit(config, budget, need)))


def _divided(task: RunTask, division: Division, slots: list[Slot], sizes: Sequence[int]) -> RunTask | None:
    """On the first of these numbers of ranks that holds it."""
    for seats in (roomiest(slots, size) for size in sizes if size > 1):
        if shares := division.shares([seat.need for seat in seats]):
            largest = max(share.need for share in shares)
            return replace(task, need=largest, shares=tuple(shares), ranks=tuple(seat.rank for seat in seats))
    return None
