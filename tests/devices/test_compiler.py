"""Numba's cache under several processes, its choice of processor, and what happens when it cannot compile a loop."""

import fcntl
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from mpisim import simulate
from mpisim.devices import compiler
from mpisim.engines.networks.kernels import loops
from tests.helpers import ENVIRONMENT, ROOT, finish

KERNELS = """
from mpisim.devices.compiler import kernel

@kernel
def first(array):
    return array[0]

@kernel
def doubled(array):
    return 2 * first(array)
"""
# Numba's saving is slowed between its index and its data, where two processes would get in each other's way.
USER = """
import sys, time
import numpy as np
from numba.core.caching import IndexDataCacheFile as Files
from toy import doubled

def slowly(save):
    return lambda *arguments: (time.sleep(0.3), save(*arguments))

Files._save_index, Files._save_data = slowly(Files._save_index), slowly(Files._save_data)
print("ready", flush=True)
sys.stdin.read()
assert all(doubled(np.full(1, 3, dtype)) == 6 for dtype in sys.argv[1:])
print("compiled", len(doubled.stats.cache_misses))
"""


def run_together(*each_ones_dtypes):
    """What they all print."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment = {**ENVIRONMENT, "PYTHONPATH": str(ROOT)}
    commands = [[sys.executable, "-c", USER, *dtypes] for dtypes in each_ones_dtypes]
    processes = [subprocess.Popen(command, env=environment, **options) for command in commands]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * len(processes)
    for process in processes:
        process.stdin.close()
        process.stdin = None
    codes, outputs = zip(*map(finish, processes))
    assert not any(codes), outputs
    return "".join(outputs)


def test_processes_that_compile_at_once_leave_a_sound_cache_and_one_notice(here):
    (here / "toy.py").write_text(KERNELS)
    output = run_together(["float32"], ["int64"], ["int64"])
    assert (output.count("note: compiling"), output.count("compiled 1"), output.count("compiled 0")) == (1, 2, 1)
    next(here.rglob("announced")).unlink()
    assert run_together(["float32", "int64"]) == "compiled 0\n"


def test_a_folder_without_locks_is_not_shared(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError("No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert not compiler.cache_folder(tmp_path).is_relative_to(tmp_path)


@pytest.mark.parametrize("chosen", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_ENABLE_AVX": "0"}])
def test_the_vectors_are_those_of_the_processor_that_numba_compiles_for(chosen):
    program = "from mpisim.engines.networks.kernels.loops import loops_work, vectors\n"
    program += "print(vectors.VECTOR_BYTES, loops_work())"
    assert subprocess.check_output([sys.executable, "-c", program], env=ENVIRONMENT | chosen, text=True) == "16 True\n"


@pytest.fixture
def fresh_trial():
    loops.loops_work.cache_clear()
    yield
    loops.loops_work.cache_clear()


def test_a_numba_that_breaks_the_loops_costs_only_speed(monkeypatch, capsys, fresh_trial):
    model = {"grid": "3x3", "chi": 8, "steps": 3, "device": "cpu"}
    expected = simulate(**model)
    monkeypatch.setattr("mpisim.engines.networks.parity.memory._WORTH_COMPILING", 0)
    monkeypatch.setattr("mpisim.engines.networks.parity.site.SMALLEST_COMPILED", 0)
    for module in ("loops.trial", "blocks.compiled", "contractions.compiled"):
        monkeypatch.setitem(
            sys.modules, f"mpisim.engines.networks.kernels.{module}", None
        )  # so that they fail to import
    loops.loops_work.cache_clear()
    assert_allclose(simulate(**model)["c"], expected["c"], atol=1e-6)
    assert capsys.readouterr().err.count("so slower ones are used") == 1
