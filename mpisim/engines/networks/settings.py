"""The settings of a tensor network, and what follows from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mpisim.engines.base import EngineSettings
from mpisim.model.noise import AmplitudeDamping, Lindblad
from mpisim.model.symmetry import Orbits

_CUTOFFS = {"float32": 1e-6, "float64": 1e-11}
_GRAM_CUTOFF = 1e-5  # below it, a Gram matrix in float32 shows only rounding


class Traits(NamedTuple):
    """The choices that differ between the paper's method and its extension to other runs."""

    keeps_scale: bool  # or else what truncation takes is normalised away
    doubles_time: bool  # C(t) is also estimated from two halves
    usual_qr: str
    rests_on_boundary: bool  # the loops are contracted on every layer and graph, weighted by the bonds' spectra
    trusts_bethe_on_trees: bool  # the error bar there starts from the Bethe value
    warns_of_boundary: bool  # where the contraction has not settled, since no other estimate stands in


@dataclass(frozen=True)
class NetworkSettings(EngineSettings):
    chi: int
    cutoff: float | str | None
    symmetry: bool
    qr: str
    qr_min_columns: int
    qr_min_aspect: int
    damping: float
    retry: bool
    retry_damping: tuple[float, ...]
    measure: str
    boundary_dim: int
    doubling_chi: int
    reweight: float

    @property
    def conserves_parity(self) -> bool:
        return self.engine == "parity"

    @cached_property
    def traits(self) -> Traits:
        """The paper's choices hold for the paper's kind of run, and the extension's for any other.

        The paper evolves one string by equal Ising layers, and truncates it in the plain norm.
        """
        problem = self.problem
        has_other_noise = any(isinstance(channel, Lindblad | AmplitudeDamping) for channel in problem.noise)
        is_plain_ising = problem.is_ising and not has_other_noise and not problem.runs_forward
        as_in_paper = is_plain_ising and len(problem.terms) == 1 and self.reweight == 1
        return Traits(
            keeps_scale=not as_in_paper,
            doubles_time=as_in_paper,
            usual_qr="adaptive" if as_in_paper else "gram",
            rests_on_boundary=not as_in_paper,
            trusts_bethe_on_trees=as_in_paper,
            warns_of_boundary=not as_in_paper,
        )

    @cached_property
    def orbits(self) -> Orbits:
        """The sets of sites that symmetry makes equal.

        Only the parity engine uses symmetries, and none that swaps the sublattices, which could reverse a bond.
        """
        sides = self.graph.sublattice
        group = self.problem.symmetries if self.symmetry and self.conserves_parity else []
        return self.problem.orbits(tuple(g for g in group if sides and sides[g[0]] == sides[0]))

    @property
    def least_cutoff(self) -> float:
        """The cutoff that was given as a number, or else the one that drops only rounding."""
        if isinstance(self.cutoff, int | float):
            return self.cutoff
        return _GRAM_CUTOFF if (self.qr, self.dtype) == ("gram", "float32") else _CUTOFFS[self.dtype]

    @property
    def usual_doubling_chi(self) -> int:
        """The default χ of the two halves in time doubling, or 0 if the run has none.

        On a square lattice it is 24, down to 16 for a small χ, or a quarter of a large χ. On other lattices it gives as
        large a tensor.
        """
        if self.measure == "bethe" or not self.traits.doubles_time:
            return 0
        cheap = min(64, round(24 ** (4 / max(1, self.graph.max_degree))))
        return max(min(self.chi, cheap), min(16, 2 * cheap // 3), self.chi // 4)
