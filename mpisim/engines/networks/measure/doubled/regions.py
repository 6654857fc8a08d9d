"""Two operators that have spread differently far, on one set of sites and bonds."""

from dataclasses import replace

import numpy as np

from mpisim.devices import Array
from mpisim.engines.networks.network import Network
from mpisim.model.lattice import Region
from mpisim.model.symmetry import Orbits


def on_one_region(whole: Orbits, ket: Network, bra: Network) -> tuple[Network, Network]:
    first, second = ket.orbits.lattice, bra.orbits.lattice
    edges = {*first.edges, *second.edges}
    if len(edges) == len(first.edges):
        union = ket.orbits
    elif len(edges) == len(second.edges):
        union = bra.orbits
    else:
        union = replace(whole, lattice=Region(whole.lattice, list({*first.sites, *second.sites}), list(edges)))
    return _widened(ket, union), _widened(bra, union)


def _widened(network: Network, region: Orbits) -> Network:
    """The same operator on a larger region. New sites are I, and new bonds have one state."""
    old = network.orbits.lattice
    if len(old.edges) == len(region.lattice.edges):
        return network
    example = next(iter(network.tensors.values()))
    identity = network.device.to_device(np.eye(1, len(example), dtype=example.dtype)[0])
    tensors = {}
    for site in region.sites:
        tensor: Array = network.tensors.get(site, identity)
        sizes = dict(zip(old.neighbours[site], tensor.shape[1:]))
        tensors[site] = tensor.reshape(len(tensor), *(sizes.get(other, 1) for other in region.lattice.neighbours[site]))
    weights = {bond: network.weights.get(bond, np.ones(1)) for bond in region.bonds}
    is_folded = len(example) == 2
    sectors = {bond: network.sectors.get(bond, np.zeros(1, int)) for bond in region.bonds if is_folded}
    return replace(network, orbits=region, tensors=tensors, weights=weights, sectors=sectors)
