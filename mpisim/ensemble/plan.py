"""From the runs asked for, the file that exists and the ranks at hand, to what is left to do."""

import socket
from dataclasses import dataclass, field, replace
from pathlib import Path

from mpisim.common.errors import InputError
from mpisim.common.quantities import Outcome
from mpisim.common.text import format_bytes
from mpisim.devices import Cpu, Device, Gpu
from mpisim.devices.cpu import thread_limit, usable_cores
from mpisim.ensemble.messages import RunTask
from mpisim.ensemble.placement import Job, Slot, make_slots
from mpisim.results.layout import Shape, shape_for
from mpisim.results.reader import read_overview
from mpisim.run.memory import largest_chi, run_bytes, run_cost
from mpisim.run.result import Run, Status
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

    @classmethod
    def here(cls, device: Device, options: Options) -> "RankInfo":
        threads = min(options.threads or thread_limit(), Cpu.splits)
        return cls(
            socket.gethostname(), device.kind, device.name, device.pool, device.free_bytes(), usable_cores(), threads
        )


@dataclass
class Plan:
    ranks: list[RankInfo]
    slots: list[Slot]
    configs: list[Config] = field(default_factory=list)  # every row of the file, the old ones first
    asked: list[int] = field(default_factory=list)  # the rows that this sweep is about
    tasks: list[RunTask] = field(default_factory=list)
    unplaceable: list[tuple[RunTask, str]] = field(default_factory=list)  # each with the reason
    shape: Shape = field(default_factory=lambda: Shape(0, 0, 0, 0))
    old: list[Run] = field(default_factory=list)
    old_writer: str = ""

    @property
    def jobs(self) -> list[Job]:
        return [Job(task, task.need, run_cost(task.config)) for task in self.tasks]

    @property
    def is_crowded(self) -> bool:
        """Whether some host has more ranks than cores."""
        hosts: dict[str, list[frozenset[int]]] = {}
        for rank in self.ranks:
            hosts.setdefault(rank.host, []).append(rank.cores)
        return any(len(ranks) > len(frozenset().union(*ranks)) for ranks in hosts.values())

    @property
    def changes_layout(self) -> bool:
        return self.configs != [run.config for run in self.old]


def make_plan(wanted: list[Config], output: Path, ranks: list[RankInfo], options: Options) -> Plan:
    if len(options.memory_limit) not in (0, 1, len(ranks)):
        raise InputError(
            f"memory_limit: give one size or one for each of {len(ranks)} ranks, not {len(options.memory_limit)}"
        )
    plan = Plan(
        ranks, make_slots([rank.pool for rank in ranks], [rank.free_bytes for rank in ranks], options.memory_limit)
    )
    old_shape = None
    if output.exists() and not options.overwrite:
        try:
            results, old_shape = read_overview(output, ["trap_outcome"])
        except InputError as error:
            raise InputError(f"{error}. It was left as it is; choose another --output, or pass --overwrite") from None
        plan.old, plan.old_writer = results.runs, str(results.attributes.get("writer"))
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
            tasks.append(RunTask(run.index, plan.configs[run.index], 0, run.layers))
    plan.shape = shape_for(plan.configs, old_shape)
    _size_tasks(plan, tasks)
    return plan


def _covers(run: Run, config: Config) -> bool:
    """Whether a stored run has all that `config` asks for."""
    if run.status == Status.DONE or run.config.steps > config.steps:
        return run.layers > config.steps and Outcome.PENDING not in run["trap_outcome"][: config.steps + 1]
    return False


def _size_tasks(plan: Plan, tasks: list[RunTask]) -> None:
    kinds = {Gpu if rank.kind == "gpu" else Cpu for rank in plan.ranks}
    threads, budget = max(rank.max_threads for rank in plan.ranks), max(slot.budget for slot in plan.slots)

    def need(config: Config) -> int:
        return max(run_bytes(config, kind, threads) for kind in kinds)

    for task in (replace(task, need=need(task.config)) for task in tasks):
        if task.need <= budget:
            plan.tasks.append(task)
            continue
        reason = f"needs {format_bytes(task.need)}, and the largest budget is {format_bytes(budget)}"
        if task.config.engine != "exact":
            chi = largest_chi(task.config, budget, need)
            reason += f"; the largest χ that fits is {chi}" if chi else "; no χ fits"
        plan.unplaceable.append((task, reason))
