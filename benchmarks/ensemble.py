"""The cost of running many configurations: two ranks against one, tiny runs, an idle rank, and placement at scale."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import parse, show, sweep

import mpisim
from mpisim.ensemble.placement import Job, rank_memories
from mpisim.ensemble.scheduler import Scheduler, rehearse


def fields(count: int) -> str:
    return "--field " + ",".join(f"{-1 - index / 1e5:.5f}" for index in range(count))


def scaling(output: Path, device: str) -> None:
    runs = f"--grid 4x4 --chi 32 --steps 16 --measure bethe --threads 1 --device {device} {fields(16)}"
    one, two = (sweep(output, runs, ranks)[0] for ranks in (1, 2))
    show(case="16 equal runs", one_rank_s=one, two_ranks_s=two, speedup=one / two)


def tiny(output: Path, device: str) -> None:
    """All that is not a run's own layers counts as overhead, apart from starting Python and MPI."""
    runs = f"--grid 1x2 --chi 2 --steps 1 --measure bethe --device {device}"
    start_up = min(sweep(output, runs, ranks=2)[0] for _ in range(3))
    for count in (200, 2000):
        wall, _ = sweep(output, f"{runs} {fields(count)}", ranks=2)
        results = mpisim.open_results(output)
        computing = np.sum(results["evolve_seconds"] + results["measure_seconds"]) / 2
        total, overhead = (1e3 * seconds / count for seconds in (wall - start_up, wall - start_up - computing))
        show(case=f"{count} tiny runs on 2 ranks", total_ms_per_run=total, overhead_ms_per_run=float(overhead))


def idle(output: Path, device: str) -> None:
    """One rank computes on one thread, so processor time beyond wall time is the other's, and the main threads'."""
    run = f"--grid 4x4 --chi 50 --measure bethe --threads 1 --device {device}"
    (short_wall, short_cpu), (wall, cpu) = (sweep(output, f"{run} --steps {steps}", ranks=2) for steps in (1, 40))
    show(case="idle rank", share_of_a_core=(cpu - short_cpu) / (wall - short_wall) - 1)


def placement(output: Path, device: str) -> None:
    random = np.random.default_rng(0)
    budgets = random.choice([16, 32, 80, 192], 512, p=[0.4, 0.3, 0.2, 0.1]).tolist()
    memories = rank_memories([str(rank) for rank in range(512)], budgets)
    for name, largest in (("mostly small runs", 40), ("many large runs", 190)):
        needs = np.ceil(np.exp(random.uniform(0, np.log(largest), 10_000))).astype(int)
        costs = needs**1.25 * random.uniform(0.5, 2, len(needs))  # memory grows as χ⁴, and time as χ⁵
        jobs = [Job(index, need, cost) for index, (need, cost) in enumerate(zip(needs.tolist(), costs.tolist()))]
        makespan = max(start + job.cost for job, _, start in rehearse(memories, jobs))
        # Jobs that need more than one size of device must share the ranks that are larger.
        shares = [costs[needs > size].sum() / sum(b > size for b in budgets) for size in (0, 16, 32, 80)]

        scheduler, decisions = Scheduler(memories), []
        for job in jobs:
            scheduler.add(job)
        scheduler.assign()
        while scheduler.has_waiting:
            start = time.perf_counter()
            scheduler.release(next(iter(scheduler.running)))
            scheduler.assign()
            decisions.append(time.perf_counter() - start)
        early, late = (1e6 * float(np.median(part)) for part in (decisions[:1000], decisions[-1000:]))
        ratio = float(makespan / max(*shares, costs.max()))
        show(case=name, makespan_over_lower_bound=ratio, first_decisions_us=early, last_decisions_us=late)


def main() -> None:
    cases = {case.__name__: case for case in (scaling, tiny, idle, placement)}
    device, chosen = parse(__doc__, list(cases))
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            cases[name](Path(folder, "ensemble.h5"), device.kind)


if __name__ == "__main__":
    main()
