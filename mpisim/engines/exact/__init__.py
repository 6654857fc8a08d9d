"""Exact evolution: of the whole operator on a few sites, and of state vectors on more."""

from mpisim.engines.exact.operator import OperatorEngine
from mpisim.engines.exact.states import StateEngine

__all__ = ["OperatorEngine", "StateEngine"]
