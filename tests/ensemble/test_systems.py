"""Large lattices, huge runs, odd terminals, odd file systems and odd launchers."""

import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

from mpisim import open_results, simulate
from mpisim.cli import arguments
from mpisim.devices import Cpu
from mpisim.engines.networks.kinds import engine_class
from mpisim.model.lattice import Lattice
from mpisim.request.configure import make_config
from mpisim.results.checkpoints import RunFolder
from mpisim.results.file_system import file_system_type
from mpisim.run.methods import method_of
from mpisim.run.summary import warnings
from tests.helpers import ENVIRONMENT, ROOT, finish, lone_launcher, start, sweep

NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
int flock(int file, int operation) { errno = ENOSYS; return -1; }
#define WITHOUT_LOCKS(name, symbol) \\
    int name(int file, int command, void *argument) __asm__(symbol); \\
    int name(int file, int command, void *argument) { \\
        if (command == F_SETLK || command == F_SETLKW) { errno = ENOSYS; return -1; } \\
        return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, symbol))(file, command, argument); \\
    }
WITHOUT_LOCKS(plain, "fcntl")
WITHOUT_LOCKS(wide, "fcntl64")
"""


@pytest.mark.parametrize("engine", ["parity", "dense"])
def test_only_the_light_cone_is_held_and_the_rest_changes_nothing(engine):
    config = make_config(grid="41x41", chi=4, steps=9, engine=engine)
    running = engine_class(method_of(config))(method_of(config), Cpu())
    running.step()
    running.step()
    assert len(running.bp_network().orbits.lattice.sites) == 13
    assert sum(name.startswith("site/") for name, _ in running.save()) < 100
    large, small = (simulate(grid, 4, steps=3, engine=engine, state="+z") for grid in ("41x41", "7x7"))
    for name in ("c", "c_bethe", "c_doubled", "expectation", "energy_drift"):
        np.testing.assert_allclose(large[name], small[name], atol=1e-5)
    np.testing.assert_allclose(large["weight"].sum(axis=1), small["weight"].sum(axis=1), atol=1e-4)


def test_the_centre_of_a_long_ring_with_a_tail():
    ring = [*((site, site + 1) for site in range(1500)), (0, 1500)]
    assert Lattice(1501, tuple(ring)).centre == 0
    assert Lattice(1502, (*ring, (0, 1501))).centre == 0
    assert Lattice(1502, (*ring, (750, 1501))).centre == 1


def test_a_signal_is_answered_before_any_run_has_started(here, monkeypatch, capsys):
    def endless(groups):
        os.kill(os.getpid(), signal.SIGTERM)
        while True:
            continue

    monkeypatch.setattr(arguments, "expand", endless)
    assert sweep("--grid 2x2 --chi 2") == 75
    assert "before any run had started" in capsys.readouterr().out
    assert not list(here.iterdir())


def test_a_run_of_any_size_leaves_the_others_alone(here):
    (here / "k9").write_text("\n".join(f"{a} {b}" for a in range(9) for b in range(a)))
    assert sweep("--lattice k9 --chi 2 256 100000 --steps 9 --dt 1e-9 --measure bethe") == 1
    assert open_results("results.h5")["status"].tolist() == [2, 4, 4]


@pytest.mark.parametrize("encoding", ["latin-1", "ascii"])
def test_any_terminal_encoding(here, encoding):
    environment = {**ENVIRONMENT, "PYTHONIOENCODING": encoding}
    code, output = finish(start("--grid 1x2 --chi 2 --steps 1", env=environment, encoding=encoding))
    assert (code, "chi=2" in output) == (0, True)
    subprocess.run(["mpisim", "--help"], env=environment, check=True, capture_output=True)


@pytest.mark.parametrize("engine", ["exact", "parity", "dense"])
def test_weights_survive_noise_that_leaves_next_to_nothing(engine):
    run = simulate("1x5", 64, observable="X1", engine=engine, dephasing=0.45, steps=30)
    assert run["weight"][12, 0] == pytest.approx(0.4897, abs=1e-3)
    exact = simulate("1x5", observable="X1", engine="exact", dtype="float64", dephasing=0.45, steps=30)
    given = np.isfinite(run["weight"])
    assert given.all() or "lost in rounding" in warnings(run)
    np.testing.assert_allclose(run["weight"][given], exact["weight"][given], atol=2e-3)


def test_rows_reach_the_disk_before_their_checkpoint_goes(here, monkeypatch):
    events, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: events.append(os.readlink(f"/proc/self/fd/{file}")) or fsync(file))
    monkeypatch.setattr(RunFolder, "tidy", lambda folder: events.append("tidy"))
    assert sweep("--grid 1x2 --chi 2 --steps 1") == 0
    assert events[-3:] == [str(here / "results.h5")] * 2 + ["tidy"]


def test_a_file_system_without_locks(here):
    (here / "no_locks.c").write_text(NO_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "no_locks.so", "no_locks.c", "-ldl"], check=True)
    environment = {**ENVIRONMENT, "LD_PRELOAD": str(here / "no_locks.so")}
    code, output = finish(start("--grid 1x2 2x3 --chi 2 --steps 2", ranks=2, env=environment))
    assert (code, "no locks" in output) == (0, True), output
    assert open_results("results.h5")["layers_done"].tolist() == [3, 3]


def test_nfs_is_recognised(tmp_path):
    (tmp_path / "mounts").write_text("/dev/a / ext4 rw 0 0\nserver:/x /my\\040home nfs4 rw 0 0\n")
    kinds = [file_system_type(type(tmp_path)(path), tmp_path / "mounts") for path in ("/my home/a/b", "/my")]
    assert kinds == ["nfs4", "ext4"]


def test_the_process_keeps_its_own_peak_and_each_run_gets_its_own(here):
    assert finish(start("--grid 1x23 1x2 --engine exact --samples 1 --steps 1"))[0] == 0
    large, small = open_results("results.h5")["peak_bytes"]
    assert small < large / 2
    assert resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 > 0.98 * large


def test_set_up_passes_over_a_launcher_that_starts_its_ranks_alone(here):
    lone_launcher(here / "lone")
    script = f"""
        source launch/routes.sh
        can_compile() {{ true; }}
        route_lone() {{ route_mpich || route_openmpi || route_own-serial; mpirun={here}/lone; }}
        chosen() {{ echo "$route"; }}
        first_good_route chosen lone mpich openmpi own-serial pip
    """
    path = os.pathsep.join(
        part for part in os.environ["PATH"].split(os.pathsep) if part != os.path.dirname(sys.executable)
    )
    done = subprocess.run(
        ["bash", "-c", script], cwd=ROOT, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert "route lone is no good" in done.stderr
    assert done.stdout.strip() in ("mpich", "openmpi", "own-serial")
