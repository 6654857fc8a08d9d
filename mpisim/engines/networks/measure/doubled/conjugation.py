"""The complex conjugate of a folded operator, in which every Y has changed its sign."""

from collections.abc import Mapping
from dataclasses import replace

from mpisim.engines.networks.kernels.tensors import scale_legs
from mpisim.engines.networks.network import Network
from mpisim.model.paulis import X, Y


def conjugated(operator: Network, start: Mapping[int, int]) -> Network:
    """It is signed so that the string `start`, from which the operator has evolved, would stay as it is."""
    device, orbits = operator.device, operator.orbits
    parities = [(1 - 2 * (sectors >> 1)).astype(operator.dtype) for sectors in operator.sectors.values()]
    signs = dict(zip(operator.sectors, device.all_to_device(parities)))
    tensors = {}
    for site, tensor in operator.tensors.items():
        tensors[site] = flipped = tensor.copy()
        z_or_y = flipped[1, ...]  # it is Y where an odd number of legs are odd, or an even number on a start of X or Y
        scale_legs(z_or_y, [signs[orbits.bond(end)] for end in orbits.ends[site]])
        if start.get(site) in (X, Y):
            z_or_y *= -1
        if start.get(site) == Y:
            flipped *= -1
    return replace(operator, tensors=tensors)
