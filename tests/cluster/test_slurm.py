"""launch/slurm.sh on a real Slurm, with nothing edited but its #SBATCH lines."""

import os
import re
import signal
import tempfile
from pathlib import Path

import pytest

from mpisim import open_results
from tests.cluster.slurm import Slurm, wait_until
from tests.emulated_gpu import variables
from tests.helpers import ROOT, assert_same_numbers, sweep

LONG = "--grid 2x3 --chi 3 4 --steps 500 --dt 0.01 --measure bethe --no-retry"
VENVS = {"mpich": ROOT / ".venv", "open-mpi": ROOT / ".venv/open-mpi"}
each_mpi = pytest.mark.parametrize("mpi", VENVS)


@pytest.fixture(scope="module")
def slurm():
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        cluster = Slurm(Path(folder))
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    path = tmp_path_factory.mktemp("straight") / "results.h5"
    assert sweep(f"{LONG} --output {path}") == 0
    return open_results(path)


def submit(slurm, arguments, mpi="mpich", gpus=False):
    script = (ROOT / "launch/slurm.sh").read_text()
    script = script.replace("--ntasks-per-node=4", "--ntasks-per-node=1").replace("-per-task=4", "-per-task=2")
    Path("job.sh").write_text(script if gpus else script.replace("#SBATCH --gpus-per-task=1\n", ""))
    environment = {"MPISIM_VENV": str(VENVS[mpi]), **(variables() if gpus else {"PYTHONPATH": ""})}
    return slurm.run("sbatch", "--parsable", "--output=log", "job.sh", *arguments.split(), **environment).strip()


def exit_code(slurm, job):
    wait_until(lambda: slurm.job(job)["JobState"] in ("COMPLETED", "FAILED"), "the job's end", 240)
    return int(slurm.job(job)["ExitCode"].split(":")[0])


def wait_for_checkpoints(count):
    """Rows would not do: where a round of writing is slow, they reach the file only at the end."""
    wait_until(lambda: len(list(Path().glob("results.h5.work/*/checkpoint.zip"))) == count, "the first checkpoints")


@each_mpi
@pytest.mark.parametrize("target", [["--batch"], []], ids=["as the time limit warns", "to the steps"])
def test_a_warning_saves_and_requeues_to_the_same_bits(here, slurm, straight, mpi, target):
    job = submit(slurm, LONG, mpi)
    wait_for_checkpoints(2)
    slurm.run("scancel", "--signal=USR1", *target, job)
    wait_until(lambda: slurm.job(job)["Restarts"] == "1" or slurm.job(job)["JobState"] == "FAILED", "the requeue")
    assert exit_code(slurm, job) == 0, Path("log").read_text()
    assert Path("log").read_text().count("resumed at layer") == 2
    results = open_results("results.h5")
    assert (results.attributes["writer"], set(results["device"])) == ("mpio", {"cpu@node1", "cpu@node2"})
    assert_same_numbers(results, straight)


@each_mpi
def test_a_killed_rank_ends_the_job_which_then_resumes(here, slurm, straight, mpi):
    job = submit(slurm, f"{LONG} --checkpoint-interval 0.2", mpi)
    wait_for_checkpoints(2)
    os.kill(int(re.search(r"\d+", Path("results.h5.work/lock").read_text())[0]), signal.SIGKILL)
    assert exit_code(slurm, job) not in (0, 75)
    assert exit_code(slurm, submit(slurm, LONG, mpi)) == 0
    assert "resumed at layer" in Path("log").read_text()
    assert_same_numbers(open_results("results.h5"), straight)


@each_mpi
@pytest.mark.parametrize(("arguments", "code"), [("--grid 9x9 --chi 2 9000 --steps 9", 1), ("--grid 2x2 --chi 0", 2)])
def test_exit_codes(here, slurm, mpi, arguments, code):
    assert exit_code(slurm, submit(slurm, arguments, mpi)) == code, Path("log").read_text()


@each_mpi
def test_a_run_spread_over_both_hosts_survives_a_kill(here, slurm, mpi):
    model = "--grid 4x4 --chi 24 --steps 25 --dt 0.2 --measure bethe --no-retry"
    job = submit(slurm, f"{model} --spread 2 --checkpoint-interval 0", mpi)
    wait_for_checkpoints(1)
    os.kill(int(re.search(r"\d+", Path("results.h5.work/lock").read_text())[0]), signal.SIGKILL)
    assert exit_code(slurm, job) not in (0, 75)
    assert exit_code(slurm, submit(slurm, f"{model} --spread 2", mpi)) == 0
    assert "resumed at layer" in Path("log").read_text()
    assert sweep(f"{model} --output alone.h5") == 0
    assert_same_numbers(open_results("results.h5"), open_results("alone.h5"))


def test_a_gpu_partition(here, slurm):
    assert exit_code(slurm, submit(slurm, "--grid 2x3 --chi 3 4 --steps 3", gpus=True)) == 0, Path("log").read_text()
    assert {name.partition(":")[0] for name in open_results("results.h5")["device"]} == {"gpu"}
