"""Shrinks the bonds of a pinned network. Pinning leaves them a far lower rank than the operator needs."""

from collections.abc import Sequence

import numpy as np

from mpisim.devices import Device
from mpisim.devices.linalg import fix_signs, gram_root, svd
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
        other, factors = orbits.opposite[end], []
        for sector, lam in enumerate(network.weights[end]):
            a, b = (gram_root(grams.get((e, sector), np.zeros((len(lam),) * 2)), noise) / lam for e in (end, other))
            u, s, v = svd(a * lam @ b.T)
            factors.append((s, *fix_signs(b.T @ v, a.T @ u, by=sides[end[0]] if sides else 0)))
        spectrum = np.sort(np.concatenate([[0.0], *(s for s, _, _ in factors)]))[::-1]
        floor = max(spectrum[min(keep, len(spectrum) - 1)], noise * spectrum[0])
        weights[end] = np.concatenate([s[s > floor] for s, _, _ in factors])
        maps[end] = [here[:, s > floor] / np.sqrt(s[s > floor]) for s, here, _ in factors]
        maps[other] = [there[:, s > floor] / np.sqrt(s[s > floor]) for s, _, there in factors]
    return [_project(one, maps, weights) for one in networks]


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
    parities = {end: own[chosen[end]] for end, own in network.parities.items()}
    return Network(orbits, tensors, network.log_scale, weights, parities)


def leading_indices(weights: np.ndarray, keep: int) -> np.ndarray:
    return np.sort(np.argsort(-weights.astype(np.float32), kind="stable")[:keep])


def _project(network: BlockNetwork, maps: SectorMaps, weights: dict[End, np.ndarray]) -> Network:
    return Network(network.orbits, network.projected(maps), network.log_scale, weights)
