import importlib
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from mpisim.devices import open_device

STANDIN = Path(__file__).parent / "standin"
HAS_GPU = open_device("auto").kind == "gpu"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--with-cluster", action="store_true", help="see launch/test-cluster.sh")


def pytest_ignore_collect(collection_path, config):
    """tests/mpi and tests/cluster have commands of their own, so that they are never quietly skipped."""
    name = collection_path.name
    if name == "standin" or (name in ("mpi", "cluster") and not config.getoption(f"--with-{name}")):
        return True
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = "failed", f"a skipped test counts as failed: {report.longrepr}"
    return report


@pytest.fixture
def standin(monkeypatch):
    """The stand-in, imported afresh in the place of CuPy."""
    monkeypatch.syspath_prepend(STANDIN)
    real = {name: sys.modules.pop(name) for name in ("cupy", "cupyx") if name in sys.modules}
    yield importlib.import_module("cupy")
    for name in ("cupy", "cupyx"):
        sys.modules.pop(name, None)
    sys.modules.update(real)


@pytest.fixture(params=["cpu", "standin", *["gpu"] * HAS_GPU])
def device(request):
    """A value for `device=`: the CPU, the stand-in, and a real GPU where there is one."""
    if request.param == "standin":
        request.getfixturevalue("standin")
    return "cpu" if request.param == "cpu" else "gpu"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
