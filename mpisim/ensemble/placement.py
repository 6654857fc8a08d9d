"""Which rank takes which job. Nothing here touches MPI, a device or a clock."""

import heapq
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count


@dataclass(frozen=True)
class Slot:
    """A rank, as placement sees it."""

    budget: int  # the most that one job on it may need
    pool: str  # ranks on one GPU, or on one host's RAM, have the same pool
    pool_bytes: int
    host: "Slot | None" = None  # of a rank with a GPU: its host's memory

    def for_job(self, job: "Job") -> "Slot":
        return self.host if job.on_host and self.host else self


@dataclass(frozen=True)
class Job:
    task: Hashable
    need: int
    cost: float
    urgent: bool = False  # a retry: it is short, and a run waits for it
    on_host: bool = False  # it needs the host's memory, also on a rank with a GPU


def make_slots(pools: Sequence[str], free: Sequence[int], limits: Sequence[int] = ()) -> list[Slot]:
    """Ranks in a pool share its free memory: any one may use all of it, but not while the others do.

    A limit that the user states, one for all ranks or one for each, is believed over what was detected.
    """
    sizes: dict[str, int] = {}
    for pool, size in zip(pools, free):
        sizes[pool] = min(size, sizes.get(pool, size))
    budgets = list(limits) * (len(pools) // len(limits)) if limits else [sizes[pool] for pool in pools]
    for pool, budget in zip(pools, budgets):
        sizes[pool] = max(budget, sizes[pool])
    return [Slot(budget, pool, sizes[pool]) for pool, budget in zip(pools, budgets)]


def largest_budget(slots: Sequence[Slot], on_host: bool) -> int:
    return max((slot.host if on_host and slot.host else slot).budget for slot in slots)


def share_cores(cores: dict[int, frozenset[int]]) -> dict[int, int]:
    """Threads for each busy rank of a host, from the cores that each may run on."""
    users = Counter(core for allowed in cores.values() for core in allowed)
    return {rank: max(1, int(sum(1 / users[core] for core in allowed) + 1e-9)) for rank, allowed in cores.items()}


class Scheduler:
    """Jobs wait in tiers, by the smallest budget that they fit. A free rank serves the highest tier that it can, so
    large devices go to the jobs that need them, and within a tier it takes the costliest job.
    """

    def __init__(self, slots: Sequence[Slot]) -> None:
        self.slots = slots
        self.running: dict[int, Job] = {}
        self._budgets = sorted({slot.budget for slot in slots})
        self._tiers: dict[int, list[tuple[bool, float, int, Job]]] = {}  # each sorted, with the next job last
        memories = [*(slot.host for slot in slots if slot.host), *slots]
        self._room = {slot.pool: slot.pool_bytes for slot in memories}
        self._largest_host_budget = largest_budget(slots, on_host=True)
        self._has_gpus = any(slot.host for slot in slots)
        self._arrival = count()
        seen: Counter[str] = Counter()
        self._order = []  # small budgets first, and among equals one rank of each pool in turn
        for rank, slot in enumerate(slots):
            self._order.append((slot.budget, seen[slot.pool], rank))
            seen[slot.pool] += 1
        self._free = sorted(self._order)

    @property
    def largest_budget(self) -> int:
        return self._budgets[-1]

    @property
    def has_waiting(self) -> bool:
        return bool(self._tiers)

    def add(self, job: Job) -> None:
        if job.need > (self._largest_host_budget if job.on_host else self.largest_budget):
            raise ValueError(f"{job.task} fits no rank")
        any_device = job.on_host and self._has_gpus
        tier = self._tiers.setdefault(0 if any_device else bisect_left(self._budgets, job.need), [])
        insort(tier, (job.urgent, job.cost, -next(self._arrival), job))

    def assign(self) -> list[tuple[int, Job]]:
        """Gives a job to every free rank that can take one."""
        placed = []
        too_small = bisect_left(self._free, (self._budgets[min(self._tiers, default=0)], 0, 0))
        for entry in self._free[too_small:]:
            if not self._tiers:
                break
            rank = entry[2]
            if job := self._take(self.slots[rank]):
                self._free.remove(entry)
                self._room[self.slots[rank].for_job(job).pool] -= job.need
                self.running[rank] = job
                placed.append((rank, job))
        return placed

    def release(self, rank: int) -> Job:
        job = self.running.pop(rank)
        self._room[self.slots[rank].for_job(job).pool] += job.need
        insort(self._free, self._order[rank])
        return job

    def _take(self, slot: Slot) -> Job | None:
        levels = [level for level in self._tiers if self._budgets[level] <= slot.budget]
        for level in sorted(levels, key=lambda level: (self._tiers[level][-1][0], level), reverse=True):
            tier = self._tiers[level]
            for index in reversed(range(len(tier))):
                job = tier[index][-1]
                memory = slot.for_job(job)
                if job.need <= min(memory.budget, self._room[memory.pool]):
                    del tier[index]
                    if not tier:
                        del self._tiers[level]
                    return job
        return None


def rehearse(slots: Sequence[Slot], jobs: Iterable[Job]) -> list[tuple[Job, int, float]]:
    """Each job with its rank and start, if every job took as long as its cost."""
    scheduler = Scheduler(slots)
    for job in jobs:
        scheduler.add(job)
    schedule: list[tuple[Job, int, float]] = []
    ends: list[tuple[float, int]] = []
    now = 0.0
    while scheduler.has_waiting:
        for rank, job in scheduler.assign():
            schedule.append((job, rank, now))
            heapq.heappush(ends, (now + job.cost, rank))
        now, rank = heapq.heappop(ends)
        scheduler.release(rank)
    return schedule
