import os
import sys

import pytest
from hypothesis import settings

from mpisim.devices import open_device
from tests.emulated_gpu.build import WHEEL, obstacle
from tests.emulated_gpu.fixture import plugged_in

HAS_GPU = open_device("auto").kind == "gpu"
HAS_OWN_CUPY = "cupy" in sys.modules and not sys.modules["cupy"].__file__.startswith(str(WHEEL))
NOT_HERE = "not on this machine"  # opens the only skips that are allowed, and those not in CI

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=40)  # with the slow tests
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--with-cluster", action="store_true", help="see launch/test-cluster.sh")


def pytest_ignore_collect(collection_path, config):
    """tests/mpi and tests/cluster have commands of their own, so that they are never quietly skipped."""
    name = collection_path.name
    if name in ("mpi", "cluster") and not config.getoption(f"--with-{name}"):
        return True
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and (os.environ.get("CI") or NOT_HERE not in str(report.longrepr)):
        report.outcome, report.longrepr = "failed", f"a skipped test counts as failed: {report.longrepr}"
    return report


@pytest.fixture
def emulated(monkeypatch):
    """The real CuPy on the emulated GPU, for this test alone."""
    if reason := "this Python has a CuPy of its own" if HAS_OWN_CUPY else obstacle():
        pytest.skip(f"{NOT_HERE}: the emulated GPU, as {reason}")
    with plugged_in(monkeypatch) as gpu:
        yield gpu


@pytest.fixture(
    params=["cpu", "emulated", pytest.param("emulated-as-if-large", marks=pytest.mark.slow), *["gpu"] * HAS_GPU]
)
def device(request):
    """A value for `device=`: the CPU, the emulated GPU, and a real GPU where there is one."""
    if request.param.startswith("emulated"):
        emulated = request.getfixturevalue("emulated")
        if request.param.endswith("large"):
            emulated.take_small_work()
    return "cpu" if request.param == "cpu" else "gpu"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
