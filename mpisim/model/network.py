"""Tensor networks on a lattice, in the form that engines hand to estimators."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpisim.model.symmetry import End, Orbits

Pins = Callable[[int], np.ndarray]  # for each site, a vector over the Paulis or a stack of them
SectorGrams = dict[tuple[End, int], np.ndarray]  # for each stored end and sector
SectorMaps = dict[End, list[np.ndarray]]  # for each stored end and sector: old states x new states


@dataclass
class Network:
    """exp(log_scale) times the plain contraction of one tensor for each site.

    A tensor's last axes are its site's legs. An operator's tensors have a Pauli axis of 4 before them, and its
    `weights` are the λ of each stored bond, whose square roots the tensors at both ends carry.

    The parity engine gives each state of a bond one of four `sectors`, which the tensors conserve. Its folded operator
    has I + X and Z + Y in a Pauli axis of 2: which of the two an entry is follows from its legs' sectors.
    """

    orbits: Orbits
    tensors: dict[int, Any]  # device arrays, for the stored sites
    log_scale: float = 0.0
    weights: dict[End, np.ndarray] = field(default_factory=dict)
    sectors: dict[End, np.ndarray] = field(default_factory=dict)
    may_compile: bool = False  # its run has loaded the compiler, which pays on these tensors
    guides: dict[End, Any] = field(default_factory=dict)  # messages near the physical fixed point, for a retry

    def tensor(self, site: int) -> Any:
        """The tensor of any site, stored or not."""
        stored, axes = self.tensors[self.orbits.stored_site[site]], self.orbits.axes(site)
        physical = stored.ndim - len(axes)
        return stored.transpose((*range(physical), *(physical + axis for axis in axes)))

    def bond_sectors(self, bond: End) -> np.ndarray:
        return self.sectors[bond] if self.sectors else np.zeros(self.dimension(bond), int)

    def leg_sectors(self, site: int) -> list[np.ndarray]:
        return [self.bond_sectors(self.orbits.bond(end)) for end in self.orbits.ends[site]]

    def dimension(self, end: End) -> int:
        neighbours = self.orbits.lattice.neighbours[end[0]]
        return int(self.tensors[end[0]].shape[neighbours.index(end[1]) - len(neighbours)])

    @property
    def size(self) -> int:
        return sum(tensor.size for tensor in self.tensors.values())


def reached_legs(whole: Orbits, region: Orbits, site: int) -> list[int]:
    """The legs of a site that lie in the region. Its others have the dimension 1."""
    return [whole.lattice.leg(site, neighbour) for neighbour in region.lattice.neighbours[site]]


def on_legs(tensor: Any, legs: list[int], degree: int) -> Any:
    """The tensor without those of its last `degree` axes that are not among `legs`."""
    physical = tensor.ndim - degree
    return tensor.reshape((*tensor.shape[:physical], *(tensor.shape[physical + leg] for leg in legs)))


@dataclass
class BlockNetwork:
    """A pinned network at full size, whose tensors stay with the engine. Only what is smaller leaves it.

    A block has one sector of states on each leg and carries the full λ of each, so every bond divides by λ.
    """

    orbits: Orbits
    weights: dict[End, list[np.ndarray]]  # λ of each stored bond, by sector
    grams: Callable[[], SectorGrams]  # each tensor unfolded on a leg, times its transpose
    projected: Callable[[SectorMaps], dict[int, Any]]  # the dense tensors of the stored sites, after these maps
    log_scale: float
    dtype: np.dtype
    may_compile: bool = False
