"""Shrinks the bonds of a pinned network. Pinning leaves them a far lower rank than the operator needs."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mpisim.devices import Array, Device, kernels
from mpisim.devices.linalg import fix_signs, gram_root, svd
from mpisim.model.network import BlockNetwork, Network
from mpisim.model.symmetry import End

Result = TypeVar("Result")
Maps = dict[End, list[np.ndarray]]  # for each stored end and sector: old states x new states

_OTHER_PINS_SHARE = 0.1  # they stand on one or two sites of a contraction, and the first on all others


def compress(device: Device, network: BlockNetwork, keep: int) -> Network:
    """The `keep` states of each bond that matter most to its two pinned tensors, found sector by sector."""
    return compress_together(device, [network], keep)[0]


def compress_together(device: Device, networks: Sequence[BlockNetwork], keep: int) -> list[Network]:
    """One operator under several pins, on the same states, so that their tensors can be mixed. The first leads."""
    network = networks[0]
    orbits, sides = network.orbits, network.orbits.lattice.sublattice
    grams = _grams(device, network)
    for other_pins in networks[1:]:
        for name, gram in _grams(device, other_pins).items():
            grams[name] = grams.get(name, 0.0) + _OTHER_PINS_SHARE * gram
    noise = float(np.finfo(network.dtype).eps)
    maps: Maps = {}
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
    return [_project(device, one, maps, weights) for one in networks]


def assemble(device: Device, network: BlockNetwork) -> Network:
    """The same network with dense tensors, and nothing dropped."""
    orbits = network.orbits
    maps = {end: [np.diag(lam**-0.5) for lam in network.weights[orbits.bond(end)]] for end in orbits.opposite}
    return _project(device, network, maps, {end: np.concatenate(parts) for end, parts in network.weights.items()})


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
    weights, parities = (
        {end: labels[end][chosen[end]] for end in labels} for labels in (network.weights, network.parities)
    )
    return Network(orbits, tensors, network.log_scale, weights, parities)


def leading_indices(weights: np.ndarray, keep: int) -> np.ndarray:
    return np.sort(np.argsort(-weights.astype(np.float32), kind="stable")[:keep])


def _grams(device: Device, network: BlockNetwork) -> dict[tuple[End, int], np.ndarray]:
    def of_site(site: int) -> dict[tuple[End, int], Array]:
        totals: dict[tuple[End, int], Array] = {}
        legs = network.orbits.own_legs(site)
        for sectors, block in network.blocks(site):
            for leg, end in legs.items():
                totals[end, sectors[leg]] = totals.get((end, sectors[leg]), 0.0) + kernels.gram(device, block, leg)
        return totals

    found = {name: gram for totals in _each_site(device, network, of_site) for name, gram in totals.items()}
    return dict(zip(found, device.all_to_host(list(found.values()))))


def _project(device: Device, network: BlockNetwork, maps: Maps, weights: dict[End, np.ndarray]) -> Network:
    orbits = network.orbits
    named = {(end, sector): m.astype(network.dtype) for end in maps for sector, m in enumerate(maps[end]) if m.size}
    on_device = dict(zip(named, device.all_to_device(list(named.values()))))
    edges = {end: np.cumsum([0, *(m.shape[1] for m in maps[end])]).tolist() for end in maps}

    def project(site: int) -> Array:
        ends = orbits.ends[site]
        tensor = device.xp.zeros([edges[end][-1] for end in ends], network.dtype)
        for sectors, block in network.blocks(site):
            legs = list(zip(ends, sectors))
            if all(leg in on_device for leg in legs):
                place = tuple(slice(edges[end][k], edges[end][k + 1]) for end, k in legs)
                tensor[place] = kernels.multiply_legs(device, block, [on_device[leg] for leg in legs])
        return tensor

    return Network(orbits, dict(zip(orbits.sites, _each_site(device, network, project))), network.log_scale, weights)


def _each_site(device: Device, network: BlockNetwork, task: Callable[[int], Result]) -> list[Result]:
    longest = max((len(lam) for parts in network.weights.values() for lam in parts), default=0)
    work = longest**network.orbits.lattice.max_degree
    return device.map(task, network.orbits.sites, size=work if network.concurrent else 0)
