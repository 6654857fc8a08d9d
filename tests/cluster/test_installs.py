"""Open MPI on one host, plain pip installs, and set-up on a machine whose launcher is broken."""

import os
import signal
import subprocess
import sys

import pytest

from mpisim import open_results
from tests.devices.test_start import mock_driver
from tests.helpers import ROOT, assert_same_numbers, finish, lone_launcher, sweep, wait_for_rows

OPEN_MPI = ROOT / ".venv/open-mpi/bin"
SMALL = ["--grid", "2x3", "--chi", "3", "4", "--steps", "4"]
AS_ROOT = {**os.environ, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def launch(mpirun, python, arguments, **options):
    command = [mpirun, "-n", "2", python, "-m", "mpisim.sweep", *arguments]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, env=AS_ROOT, text=True, **streams, **options)


def heed_ctrl_c():
    """A test that runs in the background would hand on that it ignores it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_the_mpi_tests_pass_under_open_mpi():
    tests = ["-m", "mpi4py", "-m", "pytest", "-qx", "--with-mpi", "-p", "no:cacheprovider", "tests/mpi"]
    subprocess.run([OPEN_MPI / "mpirun", "-n", "2", OPEN_MPI / "python", *tests], cwd=ROOT, check=True)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_open_mpi_saves_on_a_signal(here, number):
    arguments = [*SMALL[:-1], "20000", "--measure", "bethe", "--no-retry"]
    job = launch(OPEN_MPI / "mpirun", OPEN_MPI / "python", arguments, start_new_session=True, preexec_fn=heed_ctrl_c)
    wait_for_rows("results.h5", job)
    os.killpg(job.pid, number)  # as a terminal does
    code, output = finish(job)
    assert code == 75, output
    assert len(list(here.glob("results.h5.work/*/checkpoint.zip"))) == 2


def test_open_mpis_launcher_with_a_build_for_mpich_is_refused(here):
    code, output = finish(launch("mpirun.openmpi", sys.executable, SMALL))
    assert (code, output.count("wrong mpirun")) == (2, 1), output


@pytest.fixture(scope="module")
def pip_python(tmp_path_factory):
    """Installed as the manual says, from the checkout's last commit."""
    folder = tmp_path_factory.mktemp("pip")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "-q", f"mpisim[plot] @ git+file://localhost{ROOT}"], check=True)
    return folder / "bin/python"


@pytest.mark.parametrize("with_pypis_mpich", [False, True])
@pytest.mark.parametrize("mpirun", ["mpirun.mpich", "mpirun.openmpi"])
def test_a_pip_install_finds_the_launchers_mpi(here, pip_python, mpirun, with_pypis_mpich):
    change = ["install", "-q", "mpich"] if with_pypis_mpich else ["uninstall", "-qy", "mpich"]
    subprocess.run([pip_python, "-m", "pip", *change], check=True)
    code, output = finish(launch(mpirun, pip_python, SMALL))
    assert code == 0, output
    assert sweep(f"{' '.join(SMALL)} --output alone.h5") == 0
    assert set(open_results("results.h5")["rank"]) == {0, 1}
    assert_same_numbers(open_results("results.h5"), open_results("alone.h5"))


@pytest.mark.parametrize("mpirun", ["mpirun.mpich", "mpirun.openmpi"])
def test_so_does_a_users_script_which_runs_once(here, pip_python, mpirun):
    subprocess.run([pip_python, "-m", "pip", "uninstall", "-qy", "mpich"], check=True)
    script = "import mpisim; print('started'); mpisim.run_sweep(grid='2x3', chi=[3, 4], steps=4)"
    command = [mpirun, "-n", "2", pip_python, "-u", "-c", script]
    output = subprocess.check_output(command, env=AS_ROOT, stdin=subprocess.DEVNULL, text=True)
    assert output.count("started") == 2
    assert set(open_results("results.h5")["rank"]) == {0, 1}


def test_set_up_goes_on_to_a_route_that_works(tmp_path):
    for name in ("mpirun", "mpirun.mpich", "mpirun.openmpi"):
        lone_launcher(tmp_path / name)
    environment = {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}", "MPISIM_VENV": str(tmp_path / "venv")}
    done = subprocess.run([ROOT / "launch/setup.sh"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "route mpich is no good" in done.stderr
    assert (tmp_path / "venv/route").read_text() == "pip\n"


def test_set_up_installs_for_the_gpu_that_it_finds(tmp_path):
    mock_driver(tmp_path / "libcuda.so.1", version=13000, capability=90)
    venv = tmp_path / "venv"
    environment = {**os.environ, "MPISIM_VENV": str(venv), "MPISIM_ROUTE": "pip", "LD_LIBRARY_PATH": str(tmp_path)}

    def cupys_after_set_up(**variables):
        subprocess.run([ROOT / "launch/setup.sh"], env=environment | variables, check=True)
        return [path.name.partition("-")[0] for path in venv.glob("lib/*/site-packages/cupy*.dist-info")]

    assert cupys_after_set_up(MPISIM_GPU="none") == []
    assert cupys_after_set_up() == ["cupy_cuda13x"]
    assert all(list(venv.rglob(f"lib{name}.so.*")) for name in ("nvrtc", "cublas", "cusolver"))
    assert cupys_after_set_up(MPISIM_GPU="rocm") == cupys_after_set_up() == ["cupy_rocm_7_0"]
