"""Which rank takes which job, and when. Nothing here touches MPI, a device or a clock."""

import heapq
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

from mpisim.engines.team import Share
from mpisim.ensemble.placement import Job, RankMemory, largest_budget


class Scheduler:
    """Gives jobs to ranks by their memory and cost.

    Jobs wait in tiers, by the smallest budget that they fit. A free rank serves the highest tier that it can, so large
    devices go to the jobs that need them, and within a tier it takes the costliest job.

    Spread jobs wait in a queue of their own. The next one keeps ranks from taking new jobs until it has enough, and
    after it as many single jobs have their turn.
    """

    def __init__(self, memories: Sequence[RankMemory]) -> None:
        self.memories = memories
        self.running: dict[int, Job] = {}
        self._budgets = sorted({memory.budget for memory in memories})
        self._tiers: dict[int, list[tuple[bool, float, int, Job]]] = {}  # each sorted, with the next job last
        hosts = [memory.host for memory in memories if memory.host]
        by_size = sorted((*hosts, *memories), key=lambda memory: memory.pool_bytes)
        self._room = Counter({memory.pool: memory.pool_bytes for memory in by_size})  # so that each budget fits
        self._largest_host_budget = largest_budget(memories, on_host=True)
        self._has_gpus = any(memory.host for memory in memories)
        self._arrival = count()
        self._spread: list[tuple[float, int, Job]] = []  # sorted, with the next job last
        self._singles_owed = 0
        self._ended: set[int] = set()  # members of teams that have not yet ended as a whole
        seen: Counter[str] = Counter()
        self._order = []  # small budgets first, and among equals one rank of each pool in turn
        for rank, memory in enumerate(memories):
            self._order.append((memory.budget, seen[memory.pool], rank))
            seen[memory.pool] += 1
        self._free = sorted(self._order)

    @property
    def largest_budget(self) -> int:
        return self._budgets[-1]

    @property
    def has_waiting(self) -> bool:
        return bool(self._tiers or self._spread)

    def add(self, job: Job) -> None:
        if job.team:
            insort(self._spread, (job.cost, -next(self._arrival), job))
            return
        if job.need > (self._largest_host_budget if job.on_host else self.largest_budget):
            raise ValueError(f"{job.task} fits no rank")
        any_device = job.on_host and self._has_gpus
        tier = self._tiers.setdefault(0 if any_device else bisect_left(self._budgets, job.need), [])
        insort(tier, (job.urgent, job.cost, -next(self._arrival), job))

    def assign(self) -> list[tuple[int, Job]]:
        """Gives a job to every free rank that can take one. Each member of a team gets the job with its own need."""
        placed = []
        while self._spread:
            placed += self._assign_singles(most=self._singles_owed)
            if self._singles_owed and self._tiers:
                break
            job = self._spread[-1][-1]
            team = self._placed_shares(job, [rank for _, _, rank in self._free], self._room)
            if not team:
                return placed + self._assign_singles(reserved=self._reservation(job))
            del self._spread[-1]
            placed += [self._start(share.rank, replace(job, need=share.need, team=team)) for share in team]
            self._singles_owed = len(team)
        return placed + self._assign_singles()

    def release(self, rank: int) -> Job:
        """Frees a rank and returns its job. A team falls free together, so that the next team can have its ranks."""
        job = self.running[rank]
        members = {share.rank for share in job.team} or {rank}
        self._ended.add(rank)
        if members <= self._ended:
            self._ended -= members
            for member in members:
                own = self.running.pop(member)
                self._room.update(self.memories[member].claims(own))
                insort(self._free, self._order[member])
        return job

    def _start(self, rank: int, job: Job) -> tuple[int, Job]:
        self._free.remove(self._order[rank])
        self._room.subtract(self.memories[rank].claims(job))
        self.running[rank] = job
        return rank, job

    def _assign_singles(self, most: int | None = None, reserved: Sequence[Share] = ()) -> list[tuple[int, Job]]:
        placed: list[tuple[int, Job]] = []
        kept_back: Counter[str] = Counter()
        for share in reserved:
            kept_back[self.memories[share.rank].pool] += share.need
        reserved_ranks = {share.rank for share in reserved}
        too_small = bisect_left(self._free, (self._budgets[min(self._tiers, default=0)], 0, 0))
        for _, _, rank in self._free[too_small:]:
            if not self._tiers or len(placed) == most:
                break
            if rank not in reserved_ranks and (job := self._take(self.memories[rank], kept_back)):
                placed.append(self._start(rank, job))
        self._singles_owed = max(0, self._singles_owed - len(placed))
        return placed

    def _reservation(self, job: Job) -> tuple[Share, ...]:
        """The shares that a spread job can have once single jobs have ended. There are none while it awaits a team."""
        singles = {rank: other for rank, other in self.running.items() if not other.team}
        room = self._room.copy()
        for rank, other in singles.items():
            room.update(self.memories[rank].claims(other))
        soonest_first = sorted(singles, key=lambda rank: singles[rank].cost)
        return self._placed_shares(job, [*(rank for _, _, rank in self._free), *soonest_first], room)

    def _placed_shares(self, job: Job, ranks: list[int], room: dict[str, int]) -> tuple[Share, ...]:
        """Puts a job's shares on the first of these ranks that suit them, or else on those it came with, or on none."""
        for is_planned in (False, True):
            left, chosen = dict(room), {}
            for member in sorted(range(len(job.team)), key=lambda member: -job.team[member].need):
                planned, need, _ = job.team[member]
                allowed = (rank for rank in ranks if rank not in chosen and (rank == planned or not is_planned))
                for rank in allowed:
                    if need <= min(self.memories[rank].budget, left[self.memories[rank].pool]):
                        left[self.memories[rank].pool] -= need
                        chosen[rank] = member
                        break
            if len(chosen) == len(job.team):
                return tuple(
                    job.team[chosen[rank]]._replace(rank=rank) for rank in sorted(chosen, key=chosen.__getitem__)
                )
        return ()

    def _take(self, memory: RankMemory, kept_back: Counter[str]) -> Job | None:
        levels = [level for level in self._tiers if self._budgets[level] <= memory.budget]
        for level in sorted(levels, key=lambda level: (self._tiers[level][-1][0], level), reverse=True):
            tier = self._tiers[level]
            for index in reversed(range(len(tier))):
                job = tier[index][-1]
                if job.need <= memory.for_job(job).budget and self._has_room(memory.claims(job), kept_back):
                    del tier[index]
                    if not tier:
                        del self._tiers[level]
                    return job
        return None

    def _has_room(self, claims: dict[str, int], kept_back: Counter[str]) -> bool:
        return all(size <= max(0, self._room[pool] - kept_back[pool]) for pool, size in claims.items())


def rehearse(memories: Sequence[RankMemory], jobs: Iterable[Job]) -> list[tuple[Job, int, float]]:
    """Plays the sweep through as if every job took as long as its cost. Returns each job with its rank and start."""
    scheduler = Scheduler(memories)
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
