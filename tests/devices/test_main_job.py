"""Whole jobs with the real CuPy on emulated GPUs: eight ranks, the paper's values, and a kill."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from numpy.testing import assert_allclose

from mpisim import open_results, simulate
from mpisim.engines import ENGINES
from tests import known
from tests.helpers import ENVIRONMENT, MPI_WRITER, ROOT, assert_same_numbers, finish, start, sweep, wait_for_rows
from tests.soak import descendants

pytestmark = pytest.mark.slow

SMALL_GPU, LARGE_GPU, KEPT_FOR_LIBRARIES = 540e6, 4e9, 500e6
SWEEP = """
steps = 5
dt = 0.2

[[run]]
grid = "3x3"
engine = ["parity", "dense"]
chi = [6, 32]

[[run]]
grid = ["2x3", "3x3"]
engine = "exact"

[[run]]  # the damping makes layers suspect, so that they are retried
grid = "3x3"
chi = 8
steps = 10
damping = 0.2
measure = "bethe"

[[run]]
grid = "2x4"
target_error = 3e-3
"""


def test_a_sweep_on_eight_gpus_of_two_sizes(here, emulated):
    sizes = [SMALL_GPU, LARGE_GPU] * 4
    emulated.set(gpus=8, bytes=sizes, counts=here / "counts.json")
    (here / "sweep.toml").write_text(SWEEP)
    code, output = finish(start("sweep.toml --device gpu", ranks=8), seconds=800)
    assert code == 0, output
    assert sweep("sweep.toml --output cpu.h5") == 0
    results, on_cpu = open_results("results.h5"), {run.config.key: run for run in open_results("cpu.h5")}

    assert results.attributes["writer"] == MPI_WRITER
    assert {run.config.key for run in results} == set(on_cpu)
    for run in results:
        for name in ("c", "c_bethe", "weight", "correlation"):
            assert_allclose(run[name], on_cpu[run.config.key][name], atol=1e-4, err_msg=f"{name} of run {run.index}")
    assert any(run.config.target_error for run in results)
    assert any(set(run["retry_rank"].ravel()) - {-1, run.info["rank"]} for run in results)

    on_gpus = [run for run in results if run.info["device"].startswith("gpu") and not run.config.target_error]
    assert {run.config.engine for run in on_gpus} >= {"parity", "dense", "exact"}
    assert {sizes[run.info["rank"]] for run in on_gpus} == {SMALL_GPU, LARGE_GPU}
    assert max(run.info["predicted_bytes"] for run in on_gpus) > SMALL_GPU - KEPT_FOR_LIBRARIES
    for run in on_gpus:
        rank = run.info["rank"]
        assert run.info["device"].startswith(f"gpu:0000:{rank:02x}")
        assert max(run.info["peak_bytes"], run.info["predicted_bytes"]) <= sizes[rank] - KEPT_FOR_LIBRARIES
    counts = [json.loads(line) for line in (here / "counts.json").read_text().splitlines()]
    assert sum("launches" in own for own in counts) == 8
    assert not any("failed allocations" in own for own in counts)


@pytest.mark.parametrize(("grid", "site", "chi"), known.BETHE_IN_THE_LOGS)
def test_the_values_of_the_papers_program(emulated, grid, site, chi):
    run = simulate(grid, chi, site=site, steps=20, measure="bethe", device="gpu")
    for layer, value in known.BETHE_IN_THE_LOGS[grid, site, chi].items():
        assert run["c_bethe"][layer] == pytest.approx(value, abs=1e-4)


def test_the_papers_4x4_values_at_chi_50(emulated):
    run = simulate("4x4", 50, steps=20, measure="bethe", device="gpu")
    for layer, value in known.BETHE_CHI_50["4x4"].items():
        assert run["c_bethe"][layer] == pytest.approx(value, abs=2e-4)


def test_a_killed_job_resumes_to_the_same_bits(here, emulated):
    emulated.set(gpus=2)
    command = "--grid 3x3 --chi 6 --engine parity dense --steps 25 --no-retry --checkpoint-interval 0 --device gpu"
    job = start(command, ranks=2)
    wait_for_rows("results.h5", job, rows=1)
    while len(list(here.glob("results.h5.work/*/checkpoint.zip"))) < 2 and job.poll() is None:
        time.sleep(0.01)
    os.kill(max(pid for pid, name in descendants(job.pid).items() if "mpisim.sweep" in name), signal.SIGKILL)
    assert finish(job)[0] != 0
    code, output = finish(start(command, ranks=2))
    assert (code, "resumed at layer" in output) == (0, True), output
    assert sweep(f"{command} --output straight.h5") == 0
    assert_same_numbers(open_results("results.h5"), open_results("straight.h5"))


def test_a_gpu_that_runs_out_of_memory_fails_that_run_alone(here, emulated):
    emulated.set(bytes=4e9, taken=4e9 - 2e6)
    command = "--grid 3x3 --chi 4 40 5 --steps 8 --dt 0.2 --measure bethe --device gpu"
    assert sweep(command) == 1
    assert {run.config.chi for run in open_results("results.h5") if "out of memory" in run.info["reason"]} == {40}
    emulated.set(taken=0)
    assert sweep(command) == sweep(f"{command} --output straight.h5") == 0
    assert_same_numbers(open_results("results.h5"), open_results("straight.h5"))


def test_the_gpu_benchmark_compares_every_engine(emulated):
    command = [sys.executable, ROOT / "benchmarks/gpu.py", "--size", "tiny", "--steps", "3"]
    table = subprocess.check_output(command, env=ENVIRONMENT, text=True).splitlines()[-len(ENGINES) :]
    assert [row.split()[0] for row in table] == list(ENGINES)
    assert all(float(row.split()[-1]) < 1e-4 for row in table)
