import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from mpisim import InputError, open_results
from mpisim.cli.sweep import main
from mpisim.common.quantities import QUANTITIES
from mpisim.ensemble.tasks import Computer
from mpisim.results.writer import has_parallel_hdf5
from mpisim.run.simulation import Simulation

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ENVIRONMENT = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
# Only the pip-only route may lack parallel HDF5, and CI never takes it.
MPI_WRITER = "mpio" if has_parallel_hdf5() or os.environ.get("CI") else "serial"
PHYSICS = [name for name in QUANTITIES if not name.endswith(("_seconds", "_rank"))]


def sweep(arguments):
    """A sweep in this process. Returns its exit code."""
    return main(["--device", "cpu", *shlex.split(arguments)])


def start(arguments, ranks=0, **options):
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-m", "mpisim.sweep", "--device", "cpu", *shlex.split(arguments)]
    options = {"env": ENVIRONMENT, "stdin": subprocess.DEVNULL, "text": True, **options}
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)


def finish(process, seconds=200):
    """Its exit code and all its output."""
    try:
        output, _ = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return process.returncode, output


def wait_for_rows(path, process, rows=3):
    deadline = time.monotonic() + 100
    while time.monotonic() < deadline and process.poll() is None:
        try:
            if any(run.layers >= rows for run in open_results(path)):
                return
        except InputError as error:
            assert "does not exist" in str(error)
        time.sleep(0.05)
    raise AssertionError(f"no rows appeared: {finish(process)}")


def assert_same_numbers(first, second, layers=None):
    """Bit for bit."""
    assert len(first) == len(second)
    for a, b in zip(first, second):
        for name in PHYSICS:
            np.testing.assert_array_equal(a[name][:layers], b[name][:layers], err_msg=f"{name} of run {a.index}")


def stop_at_layer(monkeypatch, layer, number=signal.SIGUSR1):
    """Makes this process get a signal while a run computes that layer, and hold on until the stop has come back."""
    advance, run = Simulation.advance, Computer._run
    computers = []

    def interrupted(simulation):
        if len(simulation.history) == layer:
            os.kill(os.getpid(), number)
            assert computers[-1].stop.wait(30)
        return advance(simulation)

    monkeypatch.setattr(Computer, "_run", lambda self, *given: computers.append(self) or run(self, *given))
    monkeypatch.setattr(Simulation, "advance", interrupted)


def lone_launcher(path):
    """An mpirun that starts each rank alone, as Ubuntu 24.04's MPICH does."""
    path.write_text('#!/bin/sh\n[ "$1" = -n ] || exit 0\nshift 2\n"$@" &\n"$@"\nwait\n')
    path.chmod(0o755)
