"""The parity engine's blocks as networks in the Pauli basis, which is how the estimators take them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mpisim.devices import Array, Device, kernels
from mpisim.engines.parity.bond import Bond
from mpisim.engines.parity.site import Sectors, Site
from mpisim.model.gates import rotation
from mpisim.model.network import BlockNetwork, Network
from mpisim.model.paulis import Z
from mpisim.model.symmetry import End, Orbits

Pins = Callable[[int], np.ndarray]  # for each site, a vector over the Paulis or a stack of them


@dataclass(frozen=True)
class Readout:
    device: Device
    dtype: np.dtype
    orbits: Orbits
    sites: dict[int, Site]
    bonds: dict[End, Bond]
    ahead: np.ndarray  # by site, the angle of the field rotation that the tensors have had too early
    log_scale: float

    def dense(self, pins: Pins, leading: Callable[[Bond], list[int]]) -> Network:
        """Tensors that carry √λ on each leg, on as many states of each sector as `leading` says."""
        counts = {end: leading(bond) for end, bond in self.bonds.items()}
        weights = {
            end: np.concatenate([bond.weights[bond.sectors == k][: counts[end][k]] for k in range(4)])
            for end, bond in self.bonds.items()
        }
        scales = dict(zip(weights, self.device.all_to_device([(w**-0.5).astype(self.dtype) for w in weights.values()])))

        def read(site: int) -> Array:
            bonds, rows = [self.orbits.bond(end) for end in self.orbits.ends[site]], self._stored(pins, site)
            tensor = self.sites[site].read(np.atleast_2d(rows), [counts[end] for end in bonds])
            kernels.scale_legs(tensor, [scales[end] for end in bonds])
            return tensor if rows.ndim == 2 else tensor[0, ...]

        return Network(self.orbits, {site: read(site) for site in self.sites}, self.log_scale, weights)

    def by_sector(self, pins: Pins) -> BlockNetwork:
        """For pins that conserve the charges."""

        def blocks(site: int) -> Iterator[tuple[Sectors, Array]]:
            return self.sites[site].pinned_blocks(self._stored(pins, site))

        weights = {end: [bond.weights[bond.sectors == k] for k in range(4)] for end, bond in self.bonds.items()}
        return BlockNetwork(self.orbits, weights, blocks, self.log_scale, self.dtype)

    def whole(self, pins: Pins) -> BlockNetwork:
        """For any pins: each site is one block."""

        def blocks(index: int) -> Iterator[tuple[Sectors, Array]]:
            site = self.sites[index]
            tensor = site.read(self._stored(pins, index)[None], [bond.counts for bond in site.bonds])
            yield (0,) * len(site.bonds), tensor[0, ...]

        weights = {end: [bond.weights] for end, bond in self.bonds.items()}
        return BlockNetwork(self.orbits, weights, blocks, self.log_scale, self.dtype, concurrent=False)

    def _stored(self, pins: Pins, site: int) -> np.ndarray:
        undo = rotation(-self.ahead[site], Z)
        return np.asarray(pins(site) @ undo / self.sites[site].norm)
