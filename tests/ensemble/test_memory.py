"""What a sweep does with runs of very different sizes."""

import resource

from mpisim import open_results
from mpisim.ensemble.placement import Job, RankMemory
from mpisim.ensemble.scheduler import Scheduler
from tests.helpers import finish, start, sweep


def test_a_run_of_any_size_leaves_the_others_alone(here):
    (here / "k9").write_text("\n".join(f"{a} {b}" for a in range(9) for b in range(a)))
    assert sweep("--lattice k9 --chi 2 256 100000 --steps 9 --dt 1e-9 --measure bethe") == 1
    assert open_results("results.h5")["status"].tolist() == [2, 4, 4]


def test_the_process_keeps_its_own_peak_and_each_run_gets_its_own(here):
    assert finish(start("--grid 1x25 1x2 --engine exact --samples 1 --steps 1"))[0] == 0
    large, small = open_results("results.h5")["peak_bytes"]
    assert small < large / 2
    assert resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 > 0.98 * large


def test_on_a_gpu_rank_the_hosts_memory_counts(here, emulated):
    emulated.set(bytes=5.1e8)  # 10 MB to use
    assert sweep("--grid 3x3 --threshold 1e-3 --steps 2 --device auto") == 0
    assert open_results("results.h5")[0].info["peak_bytes"] > 5e7
    host = RankMemory(100, "host", 100)
    scheduler = Scheduler([RankMemory(10, "gpu 0", 10, host), RankMemory(20, "gpu 1", 20, host)])
    for name in "ab":
        scheduler.add(Job(name, 60, 1.0, on_host=True))
    scheduler.add(Job("c", 20, 0.5))
    assert {job.task for _, job in scheduler.assign()} == {"a", "c"}
