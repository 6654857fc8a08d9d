"""Gives one test the emulated GPU, and hides it again from the tests that follow."""

import gc
import importlib
import os
import sys
from contextlib import contextmanager

from tests.emulated_gpu import counts, library, reset_counts, variables
from tests.emulated_gpu.build import WHEEL, build
from tests.helpers import ENVIRONMENT

_MOST_GPUS = 16
_hidden_modules = {}  # CuPy can be imported only once, so its modules wait here between tests


class EmulatedGpu:
    """What a test gets. Settings hold for its own process, and for those that `helpers.start` starts."""

    counts = staticmethod(counts)
    reset_counts = staticmethod(reset_counts)

    def __init__(self, cupy, monkeypatch):
        self.cupy = cupy
        self._monkeypatch = monkeypatch

    def set(self, **settings):
        """Sets the variables of README.md, as in set(gpus=2, bytes=[1e9, 4e9], shuffle=1)."""
        for name, value in settings.items():
            variable = "EMULATED_GPUS" if name == "gpus" else f"EMULATED_GPU_{name.upper()}"
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            _set_variable(self._monkeypatch, variable, text)

    def take_small_work(self):
        """Keeps even small tensors on the GPU in this process, so that a small run takes the path of a large one."""
        self._monkeypatch.setattr("mpisim.engines.networks.network._SMALL_TENSOR", 0)
        self._monkeypatch.setattr("mpisim.engines.networks.parity.part._READ_ON_HOST", 0)


@contextmanager
def plugged_in(monkeypatch):
    build()
    for name, value in variables().items():
        _set_variable(monkeypatch, name, value)
    monkeypatch.syspath_prepend(WHEEL)
    library()
    sys.modules.update(_hidden_modules)
    cupy = _import_cupy(monkeypatch)
    reset_counts()
    try:
        yield EmulatedGpu(cupy, monkeypatch)
    finally:
        _empty_devices(cupy, monkeypatch)
        for name in [name for name in sys.modules if name.startswith("cupy")]:
            _hidden_modules[name] = sys.modules.pop(name)


def _set_variable(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    if name == "PATH":
        value = os.pathsep.join([value.split(os.pathsep)[0], ENVIRONMENT[name]])
    monkeypatch.setitem(ENVIRONMENT, name, value)


def _import_cupy(monkeypatch):
    with monkeypatch.context() as patch:  # CuPy counts the devices at its first work, once and for all
        patch.setenv("EMULATED_GPUS", str(_MOST_GPUS))
        cupy = importlib.import_module("cupy")
        cupy.cuda.Device(0).use()
        cupy.ones(1).get()
        cupy.get_default_memory_pool().free_all_blocks()
    return cupy


def _empty_devices(cupy, monkeypatch):
    gc.collect()
    with monkeypatch.context() as patch:
        patch.setenv("EMULATED_GPUS", str(_MOST_GPUS))
        patch.delenv("HIP_VISIBLE_DEVICES", raising=False)
        for number in reversed(range(_MOST_GPUS)):  # which leaves device 0 as the current one
            cupy.cuda.Device(number).use()
            cupy.get_default_memory_pool().free_all_blocks()
