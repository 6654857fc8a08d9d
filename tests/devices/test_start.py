"""What a user is told about a GPU that cannot be used, what is installed for one, and the doctor's report."""

import re
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

from mpisim import InputError, simulate
from mpisim.cli import main as mpisim
from mpisim.devices import Gpu, drivers, open_device
from mpisim.engines import ENGINES
from mpisim.engines.networks.dense.qr import householder_factor
from tests.helpers import ENVIRONMENT, ROOT

# The calls of NVIDIA's driver that mpisim makes, for one GPU.
DRIVER = """
int cuInit(unsigned flags) { return COUNT ? 0 : 100; }
int cuDriverGetVersion(int *version) { *version = VERSION; return 0; }
int cuDeviceGetCount(int *count) { *count = COUNT; return 0; }
int cuDeviceGet(int *device, int number) { *device = number; return 0; }
int cuDeviceGetAttribute(int *value, int which, int device) { *value = which == 75 ? SM / 10 : SM % 10; return 0; }
"""


def mock_driver(path, version, capability, count=1):
    macros = [f"-DVERSION={version}", f"-DSM={capability}", f"-DCOUNT={count}"]
    subprocess.run(["cc", "-shared", "-fPIC", *macros, "-x", "c", "-", "-o", path], input=DRIVER, text=True, check=True)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine without CuPy or a GPU. Calling it installs an NVIDIA driver."""
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(drivers, "_NVIDIAS_DRIVER", str(tmp_path / "libcuda.so.1"))
    monkeypatch.setattr(drivers, "_AMDS_DRIVER", tmp_path / "kfd")
    return partial(mock_driver, tmp_path / "libcuda.so.1")


@pytest.mark.parametrize(
    ("version", "capability", "extra", "advice"),
    [
        (12040, 80, "cuda12", 'pip install "cupy-cuda12x[ctk]'),
        (13000, 90, "cuda13", 'pip install "cupy-cuda13x[ctk]'),
        (13000, 70, "cuda12", 'pip install "cupy-cuda12x[ctk]'),  # CUDA 13 no longer compiles for a V100
        (11080, 80, None, "driver is too old"),
    ],
)
def test_a_user_with_only_a_driver_is_told_what_to_install(machine, version, capability, extra, advice):
    machine(version, capability)
    assert drivers.needed_extra() == extra
    assert advice in open_device("auto").notice
    with pytest.raises(InputError, match=re.escape(advice)):
        open_device("gpu")


def test_so_is_a_user_with_an_amd_gpu(machine, tmp_path):
    (tmp_path / "kfd").touch()
    assert drivers.needed_extra() == "rocm"
    assert re.search("ROCm 7.0.*ROCM_HOME.*cupy-rocm-7-0", open_device("auto").notice)


def test_a_library_that_cupy_misses_is_named(machine, tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text("raise ImportError('Failed to import CuPy') from ImportError('no libamdhip64')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy")
    with pytest.raises(InputError, match="no libamdhip64"):
        open_device("gpu")


def test_a_driver_without_a_gpu_is_no_cause_for_a_notice(machine):
    machine(13000, 90, count=0)
    assert (drivers.needed_extra(), open_device("auto").notice) == (None, "")


def test_the_advice_names_what_the_extras_install():
    for extra, package in drivers._PACKAGES.items():
        assert f'{extra} = ["{package}>=14"]' in (ROOT / "pyproject.toml").read_text()


def test_a_full_gpu_is_called_full(emulated):
    emulated.set(bytes=1e9, taken=1e9)
    with pytest.raises(InputError, match="GPU 0 is full") as raised:
        open_device("gpu")
    assert "install" not in str(raised.value)
    assert "is full" in open_device("auto").notice


@pytest.mark.parametrize("text", ["cudaErrorMemoryAllocation: out of memory", "cudaErrorDevicesUnavailable"])
def test_so_is_one_that_cannot_even_be_opened(emulated, monkeypatch, text):
    def fail():
        raise RuntimeError(text)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="is full or busy"):
        patch.setattr(emulated.cupy, "get_default_memory_pool", fail)
        open_device("gpu")


def test_products_in_tf32_are_refused(emulated):
    emulated.set(tf32=1)
    with pytest.raises(InputError, match=r"too few digits.*TF32"):
        simulate("2x2", engine="exact", steps=1, device="gpu")


@pytest.mark.parametrize("name", ["CUPY_TF32", "NVIDIA_TF32_OVERRIDE"])
def test_so_is_a_switch_that_allows_them(emulated, monkeypatch, name):
    monkeypatch.setenv(name, "0")
    assert open_device("auto").kind == "gpu"
    monkeypatch.setenv(name, "1")
    assert f"unset {name}" in open_device("auto").notice


def test_a_qr_that_fails_is_loud(emulated):
    gpu, tall = Gpu(0), np.random.default_rng(0).random((40, 4))
    with gpu.working(1):
        triangle = householder_factor(gpu, gpu.to_device(tall))
        np.testing.assert_allclose(triangle.T @ triangle, tall.T @ tall)
        tall[3, 2] = np.nan
        with pytest.raises(Exception, match="NaN"):
            householder_factor(gpu, gpu.to_device(tall))


def test_on_cuda_the_solvers_status_is_read(emulated, monkeypatch):
    """rocSOLVER leaves the status unwritten, which there would be a failure."""
    gpu = Gpu(0)
    with monkeypatch.context() as patch, pytest.raises(np.linalg.LinAlgError, match="geqrf"), ExitStack() as stack:
        patch.setattr(emulated.cupy.cuda.runtime, "is_hip", False)
        stack.enter_context(gpu.working(1))
        patch.undo()  # CuPy's compiler must know the truth
        emulated.cupy.linalg.qr(gpu.to_device(np.eye(4)), mode="r")


def rows_of(report):
    return [line.split() for line in report.splitlines() if re.match(r"\d+ +(cpu|gpu)", line)]


def test_one_process_of_the_doctor_tries_every_engine_on_every_gpu(emulated, capsys):
    emulated.set(gpus=3, bytes=1e9, taken=[0, 1e9, 0])
    assert mpisim(["doctor"]) == 1
    report = capsys.readouterr().out
    assert [(row[1][:11], row[-1]) for row in rows_of(report)[1:]] == [("gpu:0000:00", "ok"), ("gpu:0000:02", "ok")]
    assert re.search(" +".join(ENGINES), report)
    assert "GPU 1 is full" in report
    assert f"CuPy {emulated.cupy.__version__}, ROCm" in report


def test_the_doctor_finds_a_wrong_kernel_of_an_engine(emulated, monkeypatch, capsys):
    monkeypatch.setattr("mpisim.engines.networks.kernels.blocks.gpu.GpuKernels.add", lambda *arguments: None)
    assert mpisim(["doctor", "--device", "gpu"]) == 1
    assert re.findall("FAILED in the (.*) engine on gpu", capsys.readouterr().out) == ["parity"]


def test_the_doctor_fails_without_the_gpu_that_was_asked_for(machine, capsys):
    assert mpisim(["doctor"]) == 0
    assert mpisim(["doctor", "--device", "gpu"]) == 2
    assert "pip install" in capsys.readouterr().out


@pytest.mark.slow
def test_the_doctors_ranks_share_the_gpus_out(emulated):
    emulated.set(gpus=3)
    command = ["mpirun", "-n", "2", sys.executable, "-m", "mpisim", "doctor", "--device", "gpu"]
    report = subprocess.check_output(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, text=True)
    found = [(row[0], row[1][9:11]) for row in rows_of(report) if row[1].startswith("gpu")]
    assert found == [("0", "00"), ("0", "02"), ("1", "01")]
