"""After `run_sweep` has saved, a signal does what it would have done."""

import signal
import subprocess
import sys

import pytest

from mpisim import open_results, run_sweep
from tests.helpers import ENVIRONMENT, finish, stop_at_layer

SMALL = {"grid": "2x2", "chi": 4, "steps": 6, "measure": "bethe", "device": "cpu"}
LOOP = """
import os, signal, sys
import mpisim
from mpisim.ensemble.world import launcher_rank
from mpisim.run.simulation import Simulation

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
number, rank = map(int, sys.argv[1:])
advance = Simulation.advance

def interrupted(simulation):
    if len(simulation.history) == 3 and launcher_rank() == rank:
        os.kill(os.getpid(), number)
    return advance(simulation)

Simulation.advance = interrupted
for output in ("first.h5", "second.h5"):
    mpisim.run_sweep(output, grid="2x2", chi=[3, 4], steps=5000, measure="bethe", device="cpu")
"""


@pytest.fixture
def set_handler():
    earlier = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)}
    yield signal.signal
    for number, handler in earlier.items():
        signal.signal(number, handler)


def test_ctrl_c_raises_once_the_run_is_saved(here, monkeypatch, capsys, set_handler):
    set_handler(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 3, signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            run_sweep(**SMALL)
    assert run_sweep(**SMALL)[0].status == 2
    assert "resumed at layer 3" in capsys.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_programs_own_handler_is_called_once_the_run_is_saved(here, monkeypatch, set_handler, number):
    saved = []
    set_handler(number, lambda *_: saved.append(open_results("results.h5")[0].layers))
    stop_at_layer(monkeypatch, 3, number)
    assert run_sweep(**SMALL)[0].status == 1
    assert saved == [4]


def test_sigusr1_alone_only_stops_the_sweep(here, monkeypatch):
    stop_at_layer(monkeypatch, 3)
    assert run_sweep(**SMALL)[0].status == 1


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("ranks", [0, 2])
def test_a_script_does_not_go_on_to_its_next_sweep(here, ranks, number):
    (here / "loop.py").write_text(LOOP)
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "loop.py", str(int(number)), str(max(0, ranks - 1))]  # to the last rank alone
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    code, said = finish(subprocess.Popen(command, env=ENVIRONMENT, text=True, **pipes))
    assert code != 0 if ranks else code == -number, said
    assert f"Stopped: {number.name} received" in said
    assert max(run.layers for run in open_results("first.h5")) > 3
    assert list(here.glob("first.h5.work/*/checkpoint.zip"))
    assert not (here / "second.h5").exists()
