"""A network's sites as the rows of a square grid, cut to the cells that the operator has reached."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.networks.kernels.tensors import Charged
from mpisim.engines.networks.network import Network
from mpisim.model.lattice import Cell
from mpisim.model.symmetry import End, Orbits

# A leg carries √λ, and a boundary that is fitted so spends its states on the smallest λ. Any further power of λ from
# 1/4 to 1/2 mends that: on reweighted networks D = 8 then does what took D = 48.
_METRIC_POWER = 1 / 3
_NO_BOND = np.zeros(1, int)


class _Legs(NamedTuple):
    """A site's legs, in the order up, left, right, down."""

    axes: tuple[int, ...]  # of the stored tensor
    bonds: list[End | None]


class Grid:
    def __init__(self, orbits: Orbits, transposed: bool = False) -> None:
        self.orbits, lattice = orbits, orbits.lattice
        assert lattice.cells is not None
        cells = np.array([lattice.cells[site] for site in lattice.sites])[:, :: -1 if transposed else 1]
        cells -= cells.min(axis=0)
        self.cells: dict[int, Cell] = {site: (r, c) for site, (r, c) in zip(lattice.sites, cells.tolist())}
        self.height, self.width = (cells.max(axis=0) + 1).tolist()
        self._legs = {site: self._legs_of(site) for site in self.cells}

    @cached_property
    def has_mirror(self) -> bool:
        """Whether a symmetry turns it upside down."""
        mirrored = {site: (self.height - 1 - r, c) for site, (r, c) in self.cells.items()}
        return any(all(self.cells[g[site]] == cell for site, cell in mirrored.items()) for g in self.orbits.group)

    def rows(self, network: Network) -> list[list[Charged]]:
        """The network's tensors by row and column. A missing site is the number 1."""
        one = network.device.xp.ones((1, 1, 1, 1), network.dtype)
        rows = [[Charged(one, [_NO_BOND] * 4)] * self.width for _ in range(self.height)]
        for site, (r, c) in self.cells.items():
            rows[r][c] = self.tensor(network, site)
        return rows

    def tensor(self, network: Network, site: int) -> Charged:
        """A site's tensor as [up, left, right, down]. A missing bond has the dimension 1."""
        axes, bonds = self._legs[site]
        sectors = [network.bond_sectors(bond) if bond else _NO_BOND for bond in bonds]
        in_order = network.tensors[self.orbits.stored_site[site]].transpose(axes)
        return Charged(in_order.reshape([len(own) for own in sectors]), sectors)

    def metrics(self, network: Network, weighted: bool) -> list[list[Array]]:
        """For the bond below each cell, how much each of its states counts when a boundary is truncated: a column."""
        dtype, by_bond = network.dtype, {}
        for bond in self.orbits.bonds:
            weights = network.weights[bond] if weighted else np.ones(network.dimension(bond))
            by_bond[bond] = ((weights[:, None] / weights.max()) ** _METRIC_POWER).astype(dtype)
        flat = [np.ones((1, 1), dtype)] * (self.width * (self.height - 1))
        for site, (r, c) in self.cells.items():
            if below := self._legs[site].bonds[-1]:
                flat[r * self.width + c] = by_bond[below]
        on_device = network.device.all_to_device(flat)
        return [on_device[start : start + self.width] for start in range(0, len(flat), self.width)]

    def _legs_of(self, site: int) -> _Legs:
        orbits, (r, c) = self.orbits, self.cells[site]
        towards = {self.cells[other]: leg for leg, other in enumerate(orbits.lattice.neighbours[site])}
        legs = [towards.get(cell) for cell in ((r - 1, c), (r, c - 1), (r, c + 1), (r + 1, c))]
        axes = orbits.axes[site]
        bonds = [None if leg is None else orbits.bond(orbits.ends[site][leg]) for leg in legs]
        return _Legs(tuple(axes[leg] for leg in legs if leg is not None), bonds)


grid_of = lru_cache(maxsize=8)(Grid)
