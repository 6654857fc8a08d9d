"""From the runs asked for, the file that exists and the ranks at hand, to what is left to do."""

import socket
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from mpisim.common.errors import InputError
from mpisim.common.quantities import Outcome
from mpisim.common.text import format_bytes
from mpisim.devices import Cpu, Device, Gpu
from mpisim.devices.cpu import thread_limit, usable_cores
from mpisim.engines.team import Division
from mpisim.ensemble.messages import RunTask
from mpisim.ensemble.placement import Job, RankMemory, largest_budget, rank_memories, roomiest
from mpisim.ensemble.sharing import with_companions
from mpisim.results.file_content import FileContent, file_content
from mpisim.results.layout import Shape, shape_for
from mpisim.results.reader import has_present_layout, read_overview
from mpisim.results.same_model import model_key, served_models
from mpisim.results.standing import standing_runs
from mpisim.run.cost import Venue, choose_venue, seconds
from mpisim.run.memory import devices_needed, division_of, host_bytes_beside_gpu, run_bytes, what_would_fit
from mpisim.run.methods import method_of
from mpisim.run.recorded import Status
from mpisim.run.result import Run
from mpisim.run.sizing import USABLE_SHARE, open_size, sized, sizing_notice
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import Options

_NAMES_OF_NO_FILE = ("terms", "graph", "circuit")  # of a Hamiltonian's own bonds, and of objects from Python
_SECONDS_WORTH_SPREADING = 10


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
    memories: list[RankMemory]
    configs: list[Config] = field(default_factory=list)  # every row of the file, the old ones first
    asked: list[int] = field(default_factory=list)  # the rows that this sweep is about
    refinements: set[int] = field(default_factory=set)  # the rows that only a target has asked for
    tasks: list[RunTask] = field(default_factory=list)
    unplaceable: list[tuple[RunTask, str]] = field(default_factory=list)  # each with the reason
    goals: list[RunTask] = field(default_factory=list)  # runs with a target error, which others answer
    shape: Shape = field(default_factory=lambda: Shape(0, 0, 0, 0))
    doubts: list[str] = field(default_factory=list)
    notices: list[str] = field(
        default_factory=list
    )  # on stored runs that are not reused, and sizes that the memory set
    old: list[Run] = field(default_factory=list)
    old_writer: str = ""
    has_old_layout: bool = False  # the file lacks datasets that this version writes

    @property
    def jobs(self) -> list[Job]:
        jobs, has_gpus, threads = [], self.has_gpus, self.max_threads
        for task in with_companions(self.tasks, self.memories):
            cost = seconds(task.config) / max(1, len(task.shares))
            host_need = host_bytes_beside_gpu(task.config, threads) if has_gpus and not task.on_host else 0
            jobs.append(Job(task, task.need, cost, on_host=task.on_host, team=task.shares, host_need=host_need))
        return jobs

    @property
    def has_gpus(self) -> bool:
        return any(rank.kind == "gpu" for rank in self.ranks)

    @property
    def max_threads(self) -> int:
        return max(rank.max_threads for rank in self.ranks)

    @property
    def is_crowded(self) -> bool:
        """Whether some host has more ranks than cores."""
        hosts: dict[str, list[frozenset[int]]] = {}
        for rank in self.ranks:
            hosts.setdefault(rank.host, []).append(rank.cores)
        return any(len(ranks) > len(frozenset().union(*ranks)) for ranks in hosts.values())

    @property
    def changes_layout(self) -> bool:
        is_outdated = self.has_old_layout and bool(self.tasks or self.unplaceable or self.goals)
        has_new_answer = self.refinements != {run.index for run in self.old if run.is_refinement}
        return is_outdated or has_new_answer or self.configs != [run.config for run in self.old]


def make_plan(
    wanted: list[Config], output: Path, ranks: list[RankInfo], options: Options, for_targets: bool = False
) -> Plan:
    """`for_targets` says that it is targets which want these runs, and not the user."""
    if len(options.memory_limit) not in (0, 1, len(ranks)):
        raise InputError(
            f"memory_limit: give one size or one for each of {len(ranks)} ranks, not {len(options.memory_limit)}"
        )
    if (options.spread or 1) > len(ranks):
        raise InputError(f"spread: {options.spread} ranks cannot hold a run, since the job has {len(ranks)}")
    plan = Plan(ranks, _memories(ranks, options))
    if (options.spread or 1) > 1 and not any(config.target_error or method_of(config).spreads for config in wanted):
        plan.doubts.append("--spread has no effect: no run's engine can divide it")
    old_shape = None
    if output.exists() and not options.overwrite:
        try:
            results, old_shape = read_overview(output, ["trap_outcome", "table_full"])
        except InputError as error:
            raise InputError(f"{error}. It was left as it is; choose another --output, or pass --overwrite") from None
        plan.old, plan.old_writer = results.runs, str(results.attributes.get("writer"))
        plan.has_old_layout = not has_present_layout(output)
    if not for_targets:  # whose answers must not depend on the machine
        wanted = _sized_to_memory(plan, wanted, options)
    tasks = _assign_rows(plan, wanted, for_targets)
    if not for_targets:
        plan.notices += _changed_files(wanted, plan.old)
    plan.shape = shape_for(plan.configs, old_shape)
    plan.goals = [task for task in tasks if task.config.target_error]
    runs = [task for task in tasks if not task.config.target_error]
    if for_targets and options.spread:  # refinements differ widely in size, so for them it is a limit
        _size_tasks(plan, runs, replace(options, spread=None), ranks_offered=options.spread)
    else:
        _size_tasks(plan, runs, options)
    return plan


def _assign_rows(plan: Plan, wanted: list[Config], for_targets: bool) -> list[RunTask]:
    """Gives each wanted run its row, a new one unless a stored run still stands. Returns what is left to compute."""
    plan.configs = [run.config for run in plan.old]
    plan.refinements = {run.index for run in plan.old if run.is_refinement}
    standing = standing_runs(plan.old)
    corrected = {run.config.key: run for run in plan.old if run.correction}
    lost = [run for run in standing.values() if run.is_refinement and run.status == Status.FAILED]
    failed = {key for run in lost for key in served_models(run.config)}
    tasks = []
    for config in wanted:
        run, wrong = standing.get(config.key), corrected.get(config.key)
        row = len(plan.configs) if run is None else run.index
        plan.asked.append(row)
        if run is None:
            plan.configs.append(config)
            tasks.append(RunTask(row, config, 0))
            if wrong:
                cause = f"run {wrong.index} is from before a fix: {wrong.correction}"
                plan.notices.append(f"{cause}. It stays in the file, and is computed anew as run {row}")
            if wrong is None or wrong.is_refinement:
                plan.refinements.add(row)
        elif not _covers(run, config) or (config.target_error and model_key(config) in failed):  # it is tried again
            plan.configs[row] = replace(run.config, steps=max(config.steps, run.layers - 1))  # no row is dropped
            tasks.append(RunTask(row, plan.configs[row], 0, run.layers, _final_layers(run)))
    if not for_targets:
        plan.refinements -= set(plan.asked)
    return tasks


def _changed_files(wanted: list[Config], old: list[Run]) -> list[str]:
    """A notice for each circuit or graph that has the name of a stored run's, but other content."""
    contents: dict[tuple[str, str | None], set[FileContent]] = {}  # by the name and the values of its parameters
    for config in wanted:
        if (config.gates or config.edges) and config.lattice not in _NAMES_OF_NO_FILE:
            contents.setdefault((config.lattice, config.parameters), set()).add(file_content(config))
    others: dict[str, list[int]] = {}
    for run in old:
        name, parameters = run.config.lattice, run.config.parameters
        if (name, parameters) in contents and (run.config.gates or run.config.edges):
            stored = file_content(run.config)
            if not any(stored.agrees_with(content) for content in contents[name, parameters]):
                others.setdefault(name, []).append(run.index)
    return [
        f"{name} differs from what {len(rows)} stored run(s) of that name hold, from run {rows[0]} on: it was edited, "
        "or an earlier version misread it. They stay in the file, and are not reused"
        for name, rows in others.items()
    ]


def _memories(ranks: list[RankInfo], options: Options) -> list[RankMemory]:
    own = rank_memories([rank.pool for rank in ranks], [rank.free_bytes for rank in ranks], options.memory_limit)
    hosts = rank_memories([rank.host_pool for rank in ranks], [rank.host_free_bytes for rank in ranks])
    return [
        replace(memory, host=host) if rank.kind == "gpu" else memory for rank, memory, host in zip(ranks, own, hosts)
    ]


def _covers(run: Run, config: Config) -> bool:
    """Whether a stored run has all that `config` asks for."""
    if run.status == Status.DONE or run.config.steps > config.steps:
        return run.layers > config.steps and Outcome.PENDING not in run["trap_outcome"][: config.steps + 1]
    return False


def _final_layers(run: Run) -> int:
    outcomes = run["trap_outcome"].tolist()
    return outcomes.index(Outcome.PENDING) if Outcome.PENDING in outcomes else run.layers


def venue_of(config: Config, plan: Plan, options: Options) -> Venue:
    """Whether a run computes on the host or on its rank's own device."""
    if not plan.has_gpus:
        return Venue(method_of(config).on_host, "")
    if (options.spread or 1) > 1 and method_of(config).spreads:
        return Venue(False, f"--spread {options.spread}")
    fits_host = run_bytes(config, Cpu, plan.max_threads) <= largest_budget(plan.memories, on_host=True)
    return choose_venue(config, options.device, fits_host)


def _sized_to_memory(plan: Plan, wanted: list[Config], options: Options) -> list[Config]:
    """A run grows beyond its default only into memory that the sweep's other runs leave it."""
    ranks_each = max(1, len(plan.ranks) // max(1, len(wanted)))
    sharers = min(len(wanted), max(Counter(rank.pool for rank in plan.ranks).values()))
    easy = replace(plan, memories=[memory.scaled(USABLE_SHARE / max(1, sharers)) for memory in plan.memories])
    started = [run for run in standing_runs(plan.old).values() if run.status in (Status.PARTIAL, Status.DONE)]

    def fits(config: Config, within: Plan, most_ranks: int) -> bool:
        return _placed(RunTask(0, config, 0), within, options, most_ranks) is not None

    fit = partial(fits, within=plan, most_ranks=len(plan.ranks)), partial(fits, within=easy, most_ranks=ranks_each)
    runs = [sized(config, *fit, started) if open_size(config) else config for config in wanted]
    plan.notices += dict.fromkeys(sizing_notice(asked, run) for asked, run in zip(wanted, runs) if run != asked)
    return list({run.key: run for run in runs}.values())


def _size_tasks(plan: Plan, tasks: list[RunTask], options: Options, ranks_offered: int | None = None) -> None:
    """No task takes more than `ranks_offered`, and a long one takes as many of them as are idle."""
    most_ranks = ranks_offered or len(plan.ranks)
    for unsized in tasks:
        idle_ranks = min(most_ranks, len(plan.ranks) // len(tasks))
        wants_speed = ranks_offered is not None and seconds(unsized.config) >= _SECONDS_WORTH_SPREADING
        hastened = _on_idle_ranks(unsized, plan, options, idle_ranks, wants_speed)
        if task := hastened or _placed(unsized, plan, options, most_ranks):
            plan.tasks.append(task)
            continue
        task, kinds = _on_its_venue(unsized, plan, options)
        budget, need = (
            largest_budget(plan.memories, task.on_host),
            partial(_need, kinds=kinds, threads=plan.max_threads),
        )
        reason = f"needs {format_bytes(task.need)}, and the largest budget is {format_bytes(budget)}"
        if devices := devices_needed(task.config, budget, kinds, plan.max_threads):
            reason += f"; it takes {devices} device(s) of that size, each with a memory of its own"
        plan.unplaceable.append((task, reason + what_would_fit(task.config, budget, need)))


def _on_its_venue(task: RunTask, plan: Plan, options: Options) -> tuple[RunTask, set[type[Device]]]:
    """The task with its need on one device, and the kinds of device that it may get."""
    venue = venue_of(task.config, plan, options)
    kinds: set[type[Device]] = {Gpu if rank.kind == "gpu" and not venue.on_host else Cpu for rank in plan.ranks}
    need = _need(task.config, kinds, plan.max_threads)
    return replace(task, need=need, on_host=venue.on_host, venue_reason=venue.reason), kinds


def _placed(unsized: RunTask, plan: Plan, options: Options, most_ranks: int) -> RunTask | None:
    """The task on one rank, or spread over several. None if it fits neither way."""
    task, kinds = _on_its_venue(unsized, plan, options)
    spreads, spread = method_of(task.config).spreads, options.spread
    sizes = [1] if not spreads else [spread] if spread else range(1, most_ranks + 1)
    if 1 in sizes and task.need <= largest_budget(plan.memories, task.on_host):
        return task
    if max(sizes) == 1:
        return None
    return _divided(task, division_of(task.config, kinds, plan.max_threads), plan.memories, sizes)


def _need(config: Config, kinds: set[type[Device]], threads: int) -> int:
    return max(run_bytes(config, kind, threads) for kind in kinds)


def _on_idle_ranks(
    unsized: RunTask, plan: Plan, options: Options, most_ranks: int, wants_speed: bool
) -> RunTask | None:
    """The task on as many ranks as make it faster, if its method or the user asks for that."""
    method = method_of(unsized.config)
    is_asked = method.takes_idle_ranks or (wants_speed and method.spreads)
    if most_ranks < 2 or options.spread or not is_asked:
        return None
    task, kinds = _on_its_venue(unsized, plan, options)
    if task.on_host and plan.has_gpus:  # the other members would take their GPUs
        return None
    division = division_of(task.config, kinds, plan.max_threads)
    useful_ranks = min(most_ranks, division.useful_members) if method.takes_idle_ranks else most_ranks
    return _divided(task, division, plan.memories, range(useful_ranks, 1, -1))


def _divided(task: RunTask, division: Division, memories: list[RankMemory], sizes: Sequence[int]) -> RunTask | None:
    """On the first of these numbers of ranks that holds it."""
    for rooms in (roomiest(memories, size) for size in sizes if size > 1):
        if shares := division.shares([room.need for room in rooms]):
            placed = tuple(share._replace(rank=room.rank) for share, room in zip(shares, rooms))
            return replace(task, need=max(share.need for share in shares), shares=placed)
    return None
