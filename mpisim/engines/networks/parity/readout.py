"""The parity engine's blocks as networks in the Pauli basis, which is how the estimators take them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mpisim.devices import Array
from mpisim.engines.networks.kernels.blocks.plain import LegGrams
from mpisim.engines.networks.network import BlockNetwork, Network, Pins, SectorGrams, SectorMaps, in_region, settled
from mpisim.engines.networks.parity.bond import Bond
from mpisim.engines.networks.parity.part import Part, Pinning, Reading
from mpisim.engines.networks.parity.sites import Sites
from mpisim.model.gates import rotation
from mpisim.model.paulis import Z
from mpisim.model.symmetry import End, Orbits


@dataclass(frozen=True)
class Readout:
    """The operator as it stands after one layer. The engine makes a new one for the next."""

    sites: Sites
    dtype: np.dtype
    orbits: Orbits
    region: Orbits
    bonds: dict[End, Bond]  # those of the region
    legs: dict[int, list[Bond]]  # all of a site's, reached or not
    norms: dict[int, float]  # of the stored tensors
    ahead: np.ndarray  # by site, the angle of the field rotation that the tensors have had too early
    log_scale: float
    may_compile: bool
    _known_grams: dict[tuple, LegGrams] = field(default_factory=dict)

    def dense(self, pins: Pins, leading: Callable[[Bond], list[int]]) -> Network:
        """Tensors that carry √λ on each leg, on as many states of each sector as `leading` says."""
        names = {site: [self.orbits.bond(end) for end in self.orbits.ends[site]] for site in self.region.sites}
        bonds = {name: bond for site, own in names.items() for name, bond in zip(own, self.legs[site])}
        counts = {name: leading(bond) for name, bond in bonds.items()}
        weights = {name: bond.first_weights(counts[name]) for name, bond in bonds.items()}
        scales = {name: own**-0.5 for name, own in weights.items()}
        readings = {}
        for site, own in names.items():
            rows = np.atleast_2d(self._stored(pins, site))
            readings[site] = Reading(rows, [counts[name] for name in own], [scales[name] for name in own])
        found = self.sites.ask(Part.read, readings.items())
        tensors = {site: in_region(found[site], self.orbits, self.region, site) for site in readings}
        tensors = {site: tensor if pins(site).ndim == 2 else tensor[0, ...] for site, tensor in tensors.items()}
        weights = {name: weights[name] for name in self.bonds}
        sectors = {name: np.arange(4).repeat(counts[name]) for name in self.bonds}
        device = self.sites.device
        network = Network(device, self.region, tensors, self.log_scale, weights, sectors, self.may_compile)
        return settled(device, network)[0]

    def pinned(self, pins: Pins, by_sector: bool) -> BlockNetwork:
        """The operator with its Pauli legs closed. Pins of one Pauli leave most blocks empty, so can go by sector."""
        pinnings = {site: Pinning(self._stored(pins, site), by_sector) for site in self.region.sites}
        weights = {end: bond.sector_weights if by_sector else [bond.weights] for end, bond in self.bonds.items()}
        grams, projected = partial(self._grams, pinnings), partial(self._projected, pinnings)
        device, region = self.sites.device, self.region
        return BlockNetwork(device, region, weights, grams, projected, self.log_scale, self.dtype, self.may_compile)

    def _grams(self, pinnings: dict[int, Pinning]) -> SectorGrams:
        """The pinned tensors' Gram matrices. They are kept, since C(t) and C(r,t) share nearly all their pins."""
        names = {site: (site, pinning.by_sector, *pinning.pin) for site, pinning in pinnings.items()}
        ends = {site: self._own_ends(site) for site in pinnings}
        new_sites = [site for site in pinnings if names[site] not in self._known_grams]
        requests = [(site, pinnings[site]._replace(legs=list(ends[site]))) for site in new_sites]
        for site, grams in self.sites.ask(Part.pinned_grams, requests).items():
            self._known_grams[names[site]] = grams
        known = {site: self._known_grams[name] for site, name in names.items()}
        return {(ends[site][leg], sector): gram for site in known for (leg, sector), gram in known[site].items()}

    def _projected(self, pinnings: dict[int, Pinning], maps: SectorMaps) -> dict[int, Array]:
        unreached = [np.eye(states) for states in (1, 0, 0, 0)]  # by sector
        requests = [
            (site, pinning._replace(maps=[maps.get(end, unreached) for end in self.orbits.ends[site]]))
            for site, pinning in pinnings.items()
        ]
        found = self.sites.ask(Part.project, requests)
        return {site: in_region(found[site], self.orbits, self.region, site) for site in pinnings}

    def _own_ends(self, site: int) -> dict[int, End]:
        """A site's stored ends that lie in the region, by their leg on the whole lattice."""
        return {leg: end for leg, end in self.orbits.own_legs(site).items() if end in self.region.opposite}

    def _stored(self, pins: Pins, site: int) -> np.ndarray:
        """A pin as it must act on the stored tensor, which is not normalised and has had a rotation too early."""
        undo = rotation(-self.ahead[site], Z)
        return np.asarray(pins(site) @ undo / self.norms[site])
