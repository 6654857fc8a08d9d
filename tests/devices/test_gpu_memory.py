"""The memory that a run on a GPU takes outside its own tensors: on the host, and for its transfers."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mpisim import open_results
from mpisim.devices import Gpu
from mpisim.devices.cpu import resident_bytes
from mpisim.ensemble.placement import Job, rank_memories
from mpisim.ensemble.plan import RankInfo, make_plan
from mpisim.ensemble.scheduler import rehearse
from mpisim.request.configure import make_config
from mpisim.run.loop import run_config
from mpisim.run.methods import method_of
from mpisim.settings.sweep_spec import Options
from tests.helpers import finish, start


def starts(jobs, host_bytes):
    """On three GPUs of one host."""
    hosts = rank_memories("hhh", [host_bytes] * 3)
    memories = [replace(own, host=host) for own, host in zip(rank_memories("abc", [100] * 3), hosts)]
    return {job.task: start for job, _, start in rehearse(memories, jobs)}


def test_runs_on_gpus_share_the_hosts_memory_with_those_on_the_host():
    jobs = [Job("host", 70, 3, on_host=True), Job("first", 90, 2, host_need=20), Job("second", 90, 1, host_need=20)]
    assert starts(jobs, host_bytes=110) == {"host": 0, "first": 0, "second": 0}
    assert starts(jobs, host_bytes=100) == {"host": 0, "first": 0, "second": 2}


def test_a_run_that_wants_more_than_the_host_has_runs_alone():
    assert starts([Job(name, 90, 1, host_need=20) for name in "xy"], host_bytes=5) == {"x": 0, "y": 1}


def test_a_plan_sets_host_memory_aside_for_runs_on_a_gpu(here):
    rank = RankInfo("node", "gpu", "gpu:0", "gpu:0", 10**10, frozenset({0}), 1, "cpu@node", 10**10)
    configs = [make_config(grid="5x5", chi=chi) for chi in (4, 64)]
    small, large = make_plan(configs, here / "results.h5", [rank], Options(device="auto")).jobs
    assert small.host_need == 0 < large.host_need < 10**9


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"grid": "4x4", "chi": 16},
        {"grid": "4x4", "chi": 16, "measure": "bethe"},
        {"grid": "3x3", "chi": 24, "state": "+x"},
        {"grid": "3x3", "chi": 12, "engine": "dense"},
    ],
    ids=str,
)
def test_the_model_covers_what_the_host_holds(emulated, settings):
    config, gpu = make_config(**settings, dt=0.4, steps=6), Gpu(0)
    run_config(config, gpu, threads=1)  # which compiles
    tracemalloc.start()
    run_config(config, gpu, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < method_of(config).host_memory(threads=1)


def test_the_peak_of_a_run_on_the_host_leaves_cupy_out(here, emulated):
    code, output = finish(start("--grid 3x3 --chi 4 --steps 3 --device auto"))
    assert code == 0, output
    info = open_results("results.h5")[0].info
    assert info["device"].startswith("cpu")
    assert 0.5 < info["peak_bytes"] / info["predicted_bytes"] < 1.05


def test_the_host_gets_its_memory_back_after_a_task(emulated):
    gpu, pinned = Gpu(0), emulated.cupy.get_default_pinned_memory_pool()
    emulated.cupy.cuda.alloc_pinned_memory(10**6)
    assert pinned.n_free_blocks() > 0
    small_work = np.ones(2 * 10**7)
    with_small_work = resident_bytes()
    del small_work
    gpu.release()
    assert pinned.n_free_blocks() == 0
    assert gpu.host.peak_bytes() < with_small_work - 10**8


def test_many_small_arrays_leave_the_gpu_without_a_second_copy_of_them_all(emulated):
    gpu = Gpu(0)
    originals = [np.full((size, 2), number, np.float32) for number, size in enumerate([0, 2**21, *[2**16] * 100, 1])]
    arrays = [gpu.to_device(array) for array in originals]
    gpu.release()
    before = gpu.peak_bytes()
    emulated.reset_counts()
    for copy, original in zip(gpu.all_to_host(arrays), originals, strict=True):
        assert_array_equal(copy, original, strict=True)
    assert gpu.peak_bytes() - before < Gpu.base_bytes
    assert emulated.counts()["copies to host"] < 10
    assert {copy.dtype for copy in gpu.all_to_host([*arrays, gpu.to_device(np.ones(1))])} == {np.dtype(float)}


def test_a_limit_on_cupys_pool_is_the_budget_and_is_never_raised(emulated):
    gpu, pool = Gpu(0), emulated.cupy.get_default_memory_pool()
    gpu.is_shared = True
    pool.set_limit(size=10**8)
    try:
        assert gpu.free_bytes() == 10**8
        with gpu.keeping_to(10**8):
            assert pool.get_limit() == 10**8
    finally:
        pool.set_limit(size=0)


def test_ranks_on_one_gpu_share_it_whatever_follows_its_uuid(emulated, monkeypatch):
    read = iter([b"0123456789abcdef" + beyond for beyond in (b"", b"\x7f\x31")])
    monkeypatch.setattr(emulated.cupy.cuda.runtime, "getDeviceProperties", lambda number: {"uuid": next(read)})
    assert Gpu(0).pool == Gpu(1).pool
