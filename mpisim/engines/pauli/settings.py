"""The settings of the pauli engine."""

from dataclasses import dataclass
from functools import cached_property

from mpisim.engines.base import EngineSettings
from mpisim.model.symmetry import Permutation


@dataclass(frozen=True)
class PauliSettings(EngineSettings):
    threshold: float
    max_terms: int
    symmetry: bool

    @cached_property
    def first_square(self) -> float:
        """The squared norm of what evolves, at t = 0."""
        return float((self.problem.spins**2).sum(axis=1).prod()) if self.problem.is_density else 1.0

    @cached_property
    def group(self) -> list[Permutation]:
        """The symmetries under which one string stands for its orbit, the identity first."""
        identity = tuple(self.graph.sites)
        return [identity, *sorted(set(self.problem.symmetries if self.symmetry else ()) - {identity})]
