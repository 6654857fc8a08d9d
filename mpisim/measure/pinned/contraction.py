"""The value of a pinned network with all its loops: exact if that is cheap, or else refined until it settles."""

from dataclasses import dataclass

import numpy as np

from mpisim.devices import Device
from mpisim.measure.pinned.boundary import boundary_mps
from mpisim.measure.pinned.compress import assemble, compress, leading_states
from mpisim.measure.pinned.pairwise import contract_exactly, plan_contraction
from mpisim.model.network import BlockNetwork, Network

_EXACT_FLOPS = 5e8
STATES_PER_DIMENSION = 2  # bond states kept for each unit of D


@dataclass(frozen=True)
class Contraction:
    value: float = np.nan
    change: float = np.nan  # at the last refinement
    dimension: int = -1  # the D that was reached; 0 for an exact contraction


def contract(device: Device, network: BlockNetwork, max_dimension: int, tolerance: float) -> Contraction:
    """Doubles D, and with it the bond states kept, until the value changes by less than `tolerance`.

    A graph that is not drawn on a grid has no rows. It is contracted exactly on the kept states, while that is cheap.
    """
    orbits = network.orbits
    full = {end: sum(map(len, parts)) for end, parts in network.weights.items()}
    if (plan := plan_contraction(orbits, full, _EXACT_FLOPS)) is not None:
        return Contraction(contract_exactly(device, assemble(device, network), plan), 0.0, 0)

    compressed = compress(device, network, STATES_PER_DIMENSION * max_dimension)
    if not all(len(weights) for weights in compressed.weights.values()):
        return Contraction(0.0, 0.0, 0)  # nothing passes through some bond
    halvings = range(
        max_dimension.bit_length() if orbits.lattice.cells is None else max(2, max_dimension.bit_length() - 2)
    )
    result = Contraction()
    for dimension in sorted({max(1, max_dimension >> halving) for halving in halvings}):
        value = contract_small(device, leading_states(device, compressed, STATES_PER_DIMENSION * dimension), dimension)
        if value is None:
            break
        result = Contraction(value, abs(value - result.value), dimension)
        if result.change < tolerance and dimension >= 8:  # smaller ones can agree by chance
            break
    return result


def contract_small(device: Device, network: Network, dimension: int) -> float | None:
    """Exactly if that is cheap, and else by boundary MPS. None for a costly graph that is not drawn on a grid."""
    on_grid = network.orbits.lattice.cells is not None
    dimensions = {end: network.dimension(end) for end in network.orbits.bonds}
    if (plan := plan_contraction(network.orbits, dimensions, _EXACT_FLOPS * (0.2 if on_grid else 10))) is not None:
        return contract_exactly(device, network, plan)
    return boundary_mps(device, network, dimension) if on_grid else None
