"""Dynamics of spin models and quantum circuits to a stated error, by Pauli strings and tensor networks.

The names below and those of `mpisim.analysis` are public. Every other module may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpisim.api.estimator.primitive import Estimator as Estimator
    from mpisim.api.single import simulate
    from mpisim.api.sweeps import run_sweep
    from mpisim.common.errors import InputError
    from mpisim.results.reader import Results, open_results
    from mpisim.run.result import Run

__all__ = ["InputError", "Results", "Run", "open_results", "run_sweep", "simulate"]

_HOMES = {
    "Estimator": "api.estimator.primitive",  # not in __all__, since it needs Qiskit
    "InputError": "common.errors",
    "Results": "results.reader",
    "Run": "run.result",
    "open_results": "results.reader",
    "run_sweep": "api.sweeps",
    "simulate": "api.single",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a sweep has its signal handlers before it loads NumPy."""
    if name == "analysis":
        return import_module("mpisim.analysis")
    if name not in _HOMES:
        raise AttributeError(f"module 'mpisim' has no attribute {name!r}")
    return getattr(import_module(f"mpisim.{_HOMES[name]}"), name)
