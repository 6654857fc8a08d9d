"""Shrinks the bonds of a pinned network. Pinning leaves them a far lower rank than the operator needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpisim.devices import Device
from mpisim.devices.linalg import fix_signs, gram_root, padded, svd, within_ranks
from mpisim.model.network import BlockNetwork, Network, SectorMaps
from mpisim.model.symmetry import End

_OTHER_PINS_SHARE = 0.1  # they stand on one or two sites of a contraction, and the first on all others


def compress(network: BlockNetwork, keep: int) -> Network:
    """The `keep` states of each bond that matter most to its two pinned tensors, found sector by sector."""
    return compress_together([network], keep)[0]


def compress_together(networks: Sequence[BlockNetwork], keep: int) -> list[Network]:
    """One operator under several pins, on the same states, so that their tensors can be mixed. The first leads."""
    network = networks[0]
    orbits, sides = network.orbits, network.orbits.lattice.sublattice
    grams = network.grams()
    for other_pins in networks[1:]:
        for name, gram in other_pins.grams().items():
            grams[name] = grams.get(name, 0.0) + _OTHER_PINS_SHARE * gram
    noise = float(np.finfo(network.dtype).eps)
    maps: SectorMaps = {}
    weights = {}
    for end in orbits.bonds:
        ends, by_sector = (end, orbits.opposite[end]), network.weights[end]
        stack = padded([grams.get((e, k), np.diag(0 * lam)) for e in ends for k, lam in enumerate(by_sector)])
        weights[end], both = _shrunk_bond(by_sector, stack, keep, noise, sides[end[0]] if sides else 0)
        maps |= zip(ends, both)
    return [_project(one, maps, weights) for one in networks]


def _shrunk_bond(
    by_sector: list[np.ndarray], grams: np.ndarray, keep: int, noise: float, signs_by: int
) -> tuple[np.ndarray, list[list[np.ndarray]]]:
    """The new weights, and the maps by end and sector. `grams` is a padded stack, in the same order."""
    lengths = np.array([len(own) for own in by_sector])
    lam = np.ones((len(by_sector), 1, grams.shape[-1]))
    lam[np.arange(grams.shape[-1]) < lengths[:, None, None]] = np.concatenate(by_sector)
    a, b = gram_root(grams, noise).reshape(2, len(by_sector), *grams.shape[1:]) / lam
    u, s, v = svd(a * lam @ b.mT)
    s = within_ranks(s, a, b)

    spectrum = np.sort(np.append(s, 0.0))[::-1]
    is_kept = s > max(spectrum[min(keep, s.size)], noise * spectrum[0])
    roots = np.sqrt(np.where(is_kept, s, 1.0))[:, None]
    stacks = [stack / roots for stack in fix_signs(b.mT @ v, a.mT @ u, signs_by, lengths)]
    shapes = list(zip(lengths.tolist(), is_kept.sum(axis=1).tolist()))
    return s[is_kept], [[matrix[:old, :new] for matrix, (old, new) in zip(stack, shapes)] for stack in stacks]


def assemble(network: BlockNetwork) -> Network:
    """The same network with dense tensors, and nothing dropped."""
    orbits = network.orbits
    maps = {end: [np.diag(lam**-0.5) for lam in network.weights[orbits.bond(end)]] for end in orbits.opposite}
    return _project(network, maps, {end: np.concatenate(parts) for end, parts in network.weights.items()})


def leading_states(device: Device, network: Network, keep: int) -> Network:
    """The network on the `keep` largest states of each bond, in their old order."""
    orbits = network.orbits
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
    return np.sort(np.argsort(-weights.astype(np.float32), kind="stable")[:keep])


def _project(network: BlockNetwork, maps: SectorMaps, weights: dict[End, np.ndarray]) -> Network:
    sectors = {end: np.repeat(range(len(maps[end])), [matrix.shape[1] for matrix in maps[end]]) for end in weights}
    return Network(network.orbits, network.projected(maps), network.log_scale, weights, sectors, network.may_compile)
