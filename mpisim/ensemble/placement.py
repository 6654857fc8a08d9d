"""Ranks and jobs as placement sees them: memory, cores and cost."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from mpisim.engines.team import Share


@dataclass(frozen=True)
class RankMemory:
    """The memory that a rank may use."""

    budget: int  # the most that one job on it may need
    pool: str  # ranks on one GPU, or on one host's RAM, have the same pool
    pool_bytes: int
    host: "RankMemory | None" = None  # of a rank with a GPU: its host's memory

    def scaled(self, share: float) -> "RankMemory":
        """As if its pool had only this share of its memory."""
        pool_bytes = int(share * self.pool_bytes)
        return RankMemory(min(self.budget, pool_bytes), self.pool, pool_bytes, self.host and self.host.scaled(share))

    def for_job(self, job: "Job") -> "RankMemory":
        return self.host if job.on_host and self.host else self

    def claims(self, job: "Job") -> dict[str, int]:
        """What a job on this rank takes of each pool. One that the GPU holds is never refused for its host's sake."""
        if self.host and not job.on_host:
            return {self.pool: job.need, self.host.pool: min(job.host_need, self.host.budget)}
        return {self.for_job(job).pool: job.need}


@dataclass(frozen=True)
class Job:
    task: Hashable
    need: int
    cost: float
    urgent: bool = False  # a retry: it is short, and a run waits for it
    on_host: bool = False  # it needs the host's memory, also on a rank with a GPU
    team: tuple[Share, ...] = ()  # if it is spread. Until it is placed, these ranks are only known to suit it
    host_need: int = 0  # beside `need`, if it computes on a GPU


def rank_memories(pools: Sequence[str], free: Sequence[int], limits: Sequence[int] = ()) -> list[RankMemory]:
    """Ranks in a pool share its free memory: any one may use all of it, but not while the others do.

    A limit that the user states, one for all ranks or one for each, is believed over what was detected.
    """
    sizes: dict[str, int] = {}
    for pool, size in zip(pools, free):
        sizes[pool] = min(size, sizes.get(pool, size))
    budgets = list(limits) * (len(pools) // len(limits)) if limits else [sizes[pool] for pool in pools]
    for pool, budget in zip(pools, budgets):
        sizes[pool] = max(budget, sizes[pool])
    return [RankMemory(budget, pool, sizes[pool]) for pool, budget in zip(pools, budgets)]


def largest_budget(memories: Sequence[RankMemory], on_host: bool) -> int:
    return max((memory.host if on_host and memory.host else memory).budget for memory in memories)


def roomiest(memories: Sequence[RankMemory], size: int) -> list[Share]:
    """So many ranks with the most memory between them, largest first, each with the most that it could need."""
    seen: Counter[str] = Counter()
    order: list[tuple[int, int, int]] = []  # one rank of each pool in turn
    for rank in sorted(range(len(memories)), key=lambda rank: -memories[rank].budget):
        order.append((seen[memories[rank].pool], len(order), rank))
        seen[memories[rank].pool] += 1
    chosen = {rank: memories[rank] for _, _, rank in sorted(order)[:size]}
    sharers = Counter(memory.pool for memory in chosen.values())
    shares = [
        Share(rank, min(memory.budget, memory.pool_bytes // sharers[memory.pool])) for rank, memory in chosen.items()
    ]
    return sorted(shares, key=lambda share: -share.need)


def share_cores(cores: dict[int, frozenset[int]]) -> dict[int, int]:
    """Threads for each busy rank of a host, from the cores that each may run on."""
    users = Counter(core for allowed in cores.values() for core in allowed)
    return {rank: max(1, int(sum(1 / users[core] for core in allowed) + 1e-9)) for rank, allowed in cores.items()}
