"""Shrinks the bonds of a pinned network. Pinning leaves them a far lower rank than the operator needs.

Each end of a bond is reduced to the root of its Gram matrix. The SVD of the two roots, joined across the bond, orders
its states by what they carry between these two tensors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpisim.common.grouping import by_key
from mpisim.devices.linalg import fix_signs, gram_root, padded, svd, within_ranks
from mpisim.engines.networks.network import BlockNetwork, Network, SectorGrams, SectorMaps, settled
from mpisim.model.symmetry import End

_OTHER_PINS_SHARE = 0.1  # they stand on one or two sites of a contraction, and the first on all others
_FEWEST_PROJECTED = 16  # states; every refinement gets so far
_PADDING = 4  # states: bonds that differ by less go together
_STACK_ELEMENTS = 2**16  # of one end's matrices. Factoring takes a dozen such stacks at once

BySector = list[np.ndarray]


class Compressed:
    """One operator under one or more pins, on the states of each bond that matter most to its two pinned tensors.

    All pins get the same states, so that their tensors can be mixed. The first pin leads.
    """

    def __init__(self, networks: Sequence[BlockNetwork], most_states: int) -> None:
        self._networks = networks
        self._projected: list[Network] = []
        self._projected_states = 0
        self._weights: dict[End, list[np.ndarray]] = {}  # by sector
        self._maps: SectorMaps = {}

        first, grams = networks[0], _mixed_grams(networks)
        noise = float(np.finfo(first.dtype).eps)
        for signs_by, bonds in _stacks(first):
            ends = bonds, [first.orbits.opposite[bond] for bond in bonds]
            weights, nothing = [first.weights[bond] for bond in bonds], np.zeros((0, 0))
            sectors = range(len(weights[0]))
            own_grams = [grams.get((end, sector), nothing) for side in ends for end in side for sector in sectors]
            new_weights, *maps = _shrunk_bonds(weights, own_grams, most_states, noise, signs_by)
            self._weights |= zip(bonds, new_weights)
            for side, own_maps in zip(ends, maps):
                self._maps |= zip(side, own_maps)
        self._weights = {bond: self._weights[bond] for bond in first.weights}

    @property
    def is_cut(self) -> bool:
        """Whether nothing passes through some bond."""
        return any(sum(map(len, by_sector)) == 0 for by_sector in self._weights.values())

    def on_states(self, keep: int) -> list[Network]:
        """The networks on `keep` states. They are projected only so far, since most contractions settle on few."""
        if keep > self._projected_states:
            self._projected.clear()
            self._projected_states = max(keep, _FEWEST_PROJECTED)
            maps, weights = self._leading(self._projected_states)
            self._projected = [_project(network, maps, weights) for network in self._networks]
        return leading_states(self._projected, keep)

    def _leading(self, keep: int) -> tuple[SectorMaps, dict[End, list[np.ndarray]]]:
        maps, weights = {}, {}
        for bond, by_sector in self._weights.items():
            chosen = _sectors(by_sector)[leading_indices(np.concatenate(by_sector), keep)]
            counts = np.bincount(chosen, minlength=len(by_sector)).tolist()
            weights[bond] = [own[:count] for own, count in zip(by_sector, counts)]
            for end in (bond, self._networks[0].orbits.opposite[bond]):
                maps[end] = [matrix[:, :count] for matrix, count in zip(self._maps[end], counts)]
        return maps, weights


def _mixed_grams(networks: Sequence[BlockNetwork]) -> SectorGrams:
    grams = networks[0].grams()
    for other_pins in networks[1:]:
        for name, gram in other_pins.grams().items():
            grams[name] = grams.get(name, 0.0) + _OTHER_PINS_SHARE * gram
    return grams


def _stacks(network: BlockNetwork) -> Iterator[tuple[int, list[End]]]:
    """The bonds that are factored together, with the sublattice of their first ends."""
    weights, sides = network.weights, network.orbits.lattice.sublattice

    def kind(bond: End) -> tuple[int, int]:
        return -(-max(map(len, weights[bond])) // _PADDING) * _PADDING, sides[bond[0]] if sides else 0

    for (size, side), bonds in by_key((kind(bond), bond) for bond in weights).items():
        together = max(1, _STACK_ELEMENTS // max(1, len(weights[bonds[0]]) * size**2))
        for first in range(0, len(bonds), together):
            yield side, bonds[first : first + together]


def _shrunk_bonds(
    weights: list[BySector], grams: list[np.ndarray], keep: int, noise: float, signs_by: int
) -> list[list[BySector]]:
    """For each bond its new weights, then the maps at the first ends, then those at the second.

    `grams` are by end, bond and sector.
    """
    flat = [own for by_sector in weights for own in by_sector]
    lengths = np.array([len(own) for own in flat])
    size, sectors = int(lengths.max()), len(weights[0])
    lam = np.ones((len(flat), 1, size))
    lam[np.arange(size) < lengths[:, None, None]] = np.concatenate(flat)
    a, b = gram_root(padded(grams, size), noise).reshape(2, -1, size, size) / lam
    u, s, v = svd(a * lam @ b.mT)
    s = within_ranks(s, a, b)

    spectra = np.sort(np.pad(s.reshape(len(weights), -1), [(0, 0), (0, 1)]))[:, ::-1]
    least = np.maximum(spectra[:, min(keep, sectors * size)], noise * spectra[:, 0])
    is_kept = s > least.repeat(sectors)[:, None]
    roots = np.sqrt(np.where(is_kept, s, 1.0))[:, None]
    shapes = list(zip(lengths.tolist(), is_kept.sum(axis=1).tolist()))
    found = [[own[:new] for own, (_, new) in zip(s, shapes)]]
    for stack in fix_signs(b.mT @ v, a.mT @ u, signs_by, lengths):
        found.append([matrix[:old, :new] for matrix, (old, new) in zip(stack / roots, shapes)])
    return [[parts[first : first + sectors] for first in range(0, len(flat), sectors)] for parts in found]


def assemble(network: BlockNetwork) -> Network:
    """The same network with dense tensors, and nothing dropped."""
    orbits = network.orbits
    maps = {end: [np.diag(lam**-0.5) for lam in network.weights[orbits.bond(end)]] for end in orbits.opposite}
    return _project(network, maps, network.weights)


def leading_states(networks: Sequence[Network], keep: int) -> list[Network]:
    """The networks on the `keep` largest states of each bond, in their old order. They stay on one device."""
    return settled(networks[0].device, *(_on_leading_states(network, keep) for network in networks))


def _on_leading_states(network: Network, keep: int) -> Network:
    device, orbits = network.device, network.orbits
    if all(len(weights) <= keep for weights in network.weights.values()):
        return network
    chosen = {end: leading_indices(weights, keep) for end, weights in network.weights.items()}
    indices = dict(zip(chosen, device.all_to_device(list(chosen.values()))))
    tensors = {}
    for site, tensor in network.tensors.items():
        for axis, end in enumerate(orbits.ends[site], start=-len(orbits.ends[site])):
            if tensor.shape[axis] > keep:
                tensor = tensor.take(indices[orbits.bond(end)], axis=axis)
        tensors[site] = tensor
    weights = {end: own[chosen[end]] for end, own in network.weights.items()}
    sectors = {end: own[chosen[end]] for end, own in network.sectors.items()}
    return replace(network, tensors=tensors, weights=weights, sectors=sectors)


def leading_indices(weights: np.ndarray, keep: int) -> np.ndarray:
    """The places of the `keep` largest weights, in their old order."""
    if len(weights) <= keep:
        return np.arange(len(weights))
    return np.sort(np.argsort(-weights.astype(np.float32), kind="stable")[:keep])


def _project(network: BlockNetwork, maps: SectorMaps, by_sector: dict[End, list[np.ndarray]]) -> Network:
    weights = {bond: np.concatenate(own) for bond, own in by_sector.items()}
    sectors = {bond: _sectors(own) for bond, own in by_sector.items()}
    device, tensors = network.device, network.projected(maps)
    dense = Network(device, network.orbits, tensors, network.log_scale, weights, sectors, network.may_compile)
    return settled(device, dense)[0]


def _sectors(by_sector: list[np.ndarray]) -> np.ndarray:
    return np.arange(len(by_sector)).repeat([len(own) for own in by_sector])
