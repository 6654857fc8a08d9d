"""The parity engine's blocks as networks in the Pauli basis, which is how the estimators take them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mpisim.devices import Array, Device, kernels
from mpisim.engines.parity.bond import Bond
from mpisim.engines.parity.site import Sectors, Site
from mpisim.model.gates import rotation
from mpisim.model.network import BlockNetwork, Network, Pins, on_legs, reached_legs
from mpisim.model.paulis import Z
from mpisim.model.symmetry import End, Orbits


@dataclass(frozen=True)
class Readout:
    device: Device
    dtype: np.dtype
    orbits: Orbits
    region: Orbits
    sites: dict[int, Site]
    bonds: dict[End, Bond]  # those of the region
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
            rows = self._stored(pins, site)
            tensor = self.sites[site].read(np.atleast_2d(rows), [leading(bond) for bond in self.sites[site].bonds])
            tensor = self._cropped(site, tensor)
            kernels.scale_legs(tensor, [scales[self.region.bond(end)] for end in self.region.ends[site]])
            return tensor if rows.ndim == 2 else tensor[0, ...]

        return Network(self.region, {site: read(site) for site in self.region.sites}, self.log_scale, weights)

    def by_sector(self, pins: Pins) -> BlockNetwork:
        """For pins of one Pauli each, which leave most blocks empty."""

        def blocks(site: int) -> Iterator[tuple[Sectors, Array]]:
            legs = reached_legs(self.orbits, self.region, site)
            for sectors, block in self.sites[site].pinned_blocks(self._stored(pins, site)):
                if len(legs) == len(sectors):
                    yield sectors, block
                else:
                    yield tuple(sectors[leg] for leg in legs), on_legs(block, legs, len(sectors))

        weights = {end: [bond.weights[bond.sectors == k] for k in range(4)] for end, bond in self.bonds.items()}
        return BlockNetwork(self.region, weights, blocks, self.log_scale, self.dtype)

    def whole(self, pins: Pins) -> BlockNetwork:
        """For any pins: each site is one block."""

        def blocks(index: int) -> Iterator[tuple[Sectors, Array]]:
            site = self.sites[index]
            tensor = site.read(self._stored(pins, index)[None], [bond.counts for bond in site.bonds])
            yield (0,) * len(self.region.ends[index]), self._cropped(index, tensor)[0, ...]

        weights = {end: [bond.weights] for end, bond in self.bonds.items()}
        return BlockNetwork(self.region, weights, blocks, self.log_scale, self.dtype, concurrent=False)

    def _cropped(self, site: int, tensor: Array) -> Array:
        return on_legs(tensor, reached_legs(self.orbits, self.region, site), len(self.orbits.ends[site]))

    def _stored(self, pins: Pins, site: int) -> np.ndarray:
        undo = rotation(-self.ahead[site], Z)
        return np.asarray(pins(site) @ undo / self.sites[site].norm)
