"""Whole jobs under mpirun, started and ended from outside."""

import os
import signal
import subprocess
import sys
import time

import pytest
from numpy.testing import assert_allclose

from mpisim import open_results, simulate
from mpisim.cli import main as mpisim
from mpisim.devices import Gpu
from mpisim.request.configure import make_config
from mpisim.run.memory import run_bytes
from tests.helpers import ENVIRONMENT, MPI_WRITER, ROOT, assert_same_numbers, finish, start, sweep, wait_for_rows
from tests.soak import descendants, soak


def test_one_process_and_eight_ranks_give_the_same_numbers(here):
    command = "--grid 2x3 3x3 --chi 4 9 --steps 4 --dt 0.2 --damping 0.2 --doubling-chi 4"
    assert sweep(f"{command} --output alone.h5") == 0
    assert (open_results("alone.h5")["trap_outcome"] > 0).any()  # retries are among the tasks
    code, output = finish(start(command, ranks=8))  # more than the runs
    assert code == 0, output
    assert open_results("results.h5").attributes["writer"] == MPI_WRITER
    assert_same_numbers(open_results("results.h5"), open_results("alone.h5"))


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_the_file_can_be_analysed_while_it_is_written_and_a_signal_saves(here, number):
    job = start("--grid 2x3 --chi 3 4 --steps 20000 --measure bethe --no-retry", ranks=2)
    wait_for_rows("results.h5", job)
    assert mpisim(["export", "results.h5"]) == 0
    job.send_signal(number)
    code, output = finish(job)
    assert code == 75, output
    assert len(list(here.glob("results.h5.work/*/checkpoint.zip"))) == 2


LATE_SIGNAL = """
import os, sys
from mpisim.cli.sweep import run_as_program

class Last:
    def __del__(self, kill=os.kill, pid=os.getpid()):
        kill(pid, {number})

last = Last()
sys.exit(run_as_program(["--grid", "1x2", "--chi", "2", "--dry-run"]))
"""


def test_a_signal_while_python_exits_leaves_the_exit_code(here):
    program = LATE_SIGNAL.format(number=int(signal.SIGUSR1))
    assert subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, capture_output=True).returncode == 0


@pytest.mark.slow
def test_kill_9(tmp_path):
    assert soak(tmp_path, kills=2) == 2


def test_three_ranks_hold_what_none_could_and_survive_the_death_of_a_member(here, emulated):
    """On emulated GPUs, whose memory is counted exactly and is not hidden by that of a process."""
    model = "--grid 5x5 --chi 48 --dt 0.4 --steps 6 --measure bethe --no-retry --device gpu"
    emulated.set(gpus=3)
    need = run_bytes(make_config(grid="5x5", chi=48, steps=6, measure="bethe"), Gpu, 1)
    command = f"{model} --memory-limit {int(0.7 * need)}B --checkpoint-interval 0"
    job = start(command, ranks=3)
    wait_for_rows("results.h5", job, rows=2)
    while not list(here.glob("results.h5.work/*/checkpoint.zip")):
        time.sleep(0.01)
    os.kill(max(pid for pid, name in descendants(job.pid).items() if "mpisim.sweep" in name), signal.SIGKILL)
    assert finish(job)[0] != 0
    code, output = finish(start(command, ranks=3))
    assert (code, "resumed at layer" in output, "rank 2 took" in output) == (0, True, True), output
    (run,) = open_results("results.h5")
    assert run.info["peak_bytes"] <= run.info["predicted_bytes"] <= 0.7 * need
    expected = simulate("5x5", 48, dt=0.4, steps=6, measure="bethe", retry=False, device="cpu")
    assert_allclose(run["weight"], expected["weight"], atol=1e-4)


@pytest.mark.parametrize(
    "victim", [pytest.param(0, marks=pytest.mark.slow), pytest.param(1, marks=pytest.mark.slow), 2]
)
def test_a_table_on_three_ranks_survives_the_death_of_any_and_resumes_on_two(here, victim):
    expected = simulate("5x5", threshold=5e-4, steps=150, device="cpu")
    command = "--grid 5x5 --threshold 5e-4 --steps 150 --checkpoint-interval 0"
    job = start(f"{command} --spread 3", ranks=3)
    wait_for_rows("results.h5", job, rows=2)
    while not list(here.glob("results.h5.work/*/checkpoint.zip")):
        time.sleep(0.01)
    ranks = sorted(pid for pid, name in descendants(job.pid).items() if "mpisim.sweep" in name)[-3:]
    os.kill(ranks[victim], signal.SIGKILL)
    assert finish(job)[0] != 0
    code, output = finish(start(f"{command} --spread 2", ranks=2))
    assert (code, "resumed at layer" in output) == (0, True), output
    assert_same_numbers(open_results("results.h5"), [expected])


NO_ROOM_FOR_A_PARCEL = """
import sys, threading
from mpisim.cli.sweep import run_as_program
from mpisim.ensemble.library import start_mpi

rank = start_mpi().Get_rank()
from mpi4py.util.pkl5 import Message

def receive(message, usual=Message.recv):
    is_computing = threading.current_thread() is not threading.main_thread()
    if rank == 1 and is_computing and len(message) > 2:  # large arrays travel apart
        raise MemoryError("no room for a parcel")
    return usual(message)

Message.recv = receive
sys.exit(run_as_program("--grid 5x5 --threshold 1e-4 --steps 60 --spread 2 --device cpu".split()))
"""


@pytest.mark.slow
def test_a_parcel_that_cannot_be_received_ends_the_job(here):
    """Its sender would otherwise wait for ever."""
    command = ["mpirun", "-n", "2", sys.executable, "-c", NO_ROOM_FOR_A_PARCEL]
    job = subprocess.run(
        command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=200
    )
    assert job.returncode == 1
    assert "error on rank 1: no room for a parcel" in job.stderr


def test_the_wrong_mpirun_is_found_out(here):
    """Another MPI's launcher leaves each process alone, with only the environment to tell."""
    ranks = [start("", env={**ENVIRONMENT, "OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": rank}) for rank in "01"]
    (first_code, first), (second_code, second) = map(finish, ranks)
    assert (first_code, second_code, "wrong mpirun" in first, second) == (2, 2, True, "")
    assert not list(here.iterdir())


def test_it_runs_where_mpi_does_not_load(here):
    (here / "mpi4py.py").write_text("raise ImportError('no libmpi')")
    environment = {**ENVIRONMENT, "PYTHONPATH": f"{here}:{ROOT}"}
    assert finish(start("--grid 1x2 --chi 2 --steps 1", env=environment))[0] == 0
    assert_same_numbers(open_results("results.h5"), [simulate("1x2", 2, steps=1, device="cpu")])


def test_the_doctor_passes_a_sound_device_and_fails_a_faulty_one(emulated, monkeypatch, capsys):
    assert mpisim(["doctor", "--device", "gpu"]) == 0
    monkeypatch.setattr(emulated.cupy, "tensordot", lambda *given, right=emulated.cupy.tensordot: 1.01 * right(*given))
    assert mpisim(["doctor", "--device", "gpu"]) == 1
    assert "FAILED" in capsys.readouterr().out
