"""Operator spreading in the transverse-field Ising model, by tensor networks and belief propagation.

The names below and those of `mpisim.analysis` are public. Every other module may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpisim.api import simulate
    from mpisim.errors import InputError
    from mpisim.results.reader import Results, Run, open_results

__all__ = ["InputError", "Results", "Run", "open_results", "simulate"]

_HOMES = {"InputError": "errors", "simulate": "api"}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a sweep has its signal handlers before it loads NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'mpisim' has no attribute {name!r}")
    return getattr(import_module(f"mpisim.{_HOMES.get(name, 'results.reader')}"), name)
