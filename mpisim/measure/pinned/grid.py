"""A network's sites as the rows of a square grid, cut to the cells that the operator has reached."""

from functools import cached_property

import numpy as np

from mpisim.devices import Array, Device
from mpisim.model.lattice import Cell
from mpisim.model.network import Network
from mpisim.model.symmetry import Orbits

# A leg carries √λ, and a boundary that is fitted so spends its states on the smallest λ. Any further power of λ from
# 1/4 to 1/2 mends that: on reweighted networks D = 8 then does what took D = 48.
_METRIC_POWER = 1 / 3


class Grid:
    def __init__(self, orbits: Orbits, transposed: bool = False) -> None:
        self.orbits, lattice = orbits, orbits.lattice
        assert lattice.cells is not None
        cells = np.array([lattice.cells[site] for site in lattice.sites])[:, :: -1 if transposed else 1]
        cells -= cells.min(axis=0)
        self.cells: dict[int, Cell] = {site: (r, c) for site, (r, c) in zip(lattice.sites, cells.tolist())}
        self.height, self.width = (cells.max(axis=0) + 1).tolist()

    @cached_property
    def has_mirror(self) -> bool:
        """Whether a symmetry turns it upside down."""
        mirrored = {site: (self.height - 1 - r, c) for site, (r, c) in self.cells.items()}
        return any(all(self.cells[g[site]] == cell for site, cell in mirrored.items()) for g in self.orbits.group)

    def rows(self, device: Device, network: Network) -> list[list[Array]]:
        """A missing site is the number 1."""
        one = device.xp.ones((1, 1, 1, 1), next(iter(network.tensors.values())).dtype)
        rows = [[one] * self.width for _ in range(self.height)]
        for site, (r, c) in self.cells.items():
            rows[r][c] = self.tensor(network, site)
        return rows

    def tensor(self, network: Network, site: int) -> Array:
        """[up, left, right, down]. A missing bond has the dimension 1."""
        tensor, (r, c) = network.tensor(site), self.cells[site]
        sizes = {self.cells[other]: size for other, size in zip(self.orbits.lattice.neighbours[site], tensor.shape)}
        in_order = tensor.transpose(tuple(sorted(range(tensor.ndim), key=list(sizes).__getitem__)))
        return in_order.reshape([sizes.get(cell, 1) for cell in ((r - 1, c), (r, c - 1), (r, c + 1), (r + 1, c))])

    def metrics(self, device: Device, network: Network) -> list[list[Array]]:
        """For the bond below each cell, how much each of its states counts when a boundary is truncated."""
        dtype = next(iter(network.tensors.values())).dtype
        flat = [np.ones(1, dtype)] * (self.width * (self.height - 1))
        for a, b in self.orbits.lattice.edges:
            (r, c), (other_row, _) = sorted((self.cells[a], self.cells[b]))
            if r != other_row:
                weights = network.weights[self.orbits.bond(self.orbits.end(a, b))]
                flat[r * self.width + c] = ((weights / weights.max()) ** _METRIC_POWER).astype(dtype)
        on_device = device.all_to_device(flat)
        return [on_device[start : start + self.width] for start in range(0, len(flat), self.width)]
