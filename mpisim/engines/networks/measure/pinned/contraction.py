"""Pinned networks with all their loops: exact if that is cheap, or else refined until the values settle."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpisim.engines.networks.measure.pinned.boundary import boundary_mps
from mpisim.engines.networks.measure.pinned.compress import Compressed, assemble
from mpisim.engines.networks.measure.pinned.defects import boundary_coefficients, exact_coefficients
from mpisim.engines.networks.measure.pinned.pairwise import Plan, contract_exactly, plan_contraction
from mpisim.engines.networks.network import BlockNetwork, Network
from mpisim.model.paulis import Paulis
from mpisim.model.symmetry import Orbits

_EXACT_FLOPS = 5e8
OFF_GRID_ELEMENTS = 2**23
STATES_PER_DIMENSION = 2  # bond states kept for each unit of D


class Contraction(NamedTuple):
    """The value of a network, or of several strings in it, and how far it had settled."""

    value: float | np.ndarray = np.nan
    change: float = np.nan  # the largest, at the last refinement
    dimension: int = -1  # the D that was reached; 0 for an exact contraction


def contract(network: BlockNetwork, max_dimension: int, tolerance: float, weighted: bool = False) -> Contraction:
    """Contracts a pinned network. With `weighted`, a boundary MPS is truncated in the metric of the bonds' weights."""
    if (plan := _whole_plan(network)) is not None:
        return Contraction(contract_exactly(assemble(network), plan), 0.0, 0)
    compressed = Compressed([network], STATES_PER_DIMENSION * max_dimension)
    if compressed.is_cut:
        return Contraction(0.0, 0.0, 0)

    def at(dimension: int) -> float | None:
        (kept,) = compressed.on_states(STATES_PER_DIMENSION * dimension)
        return contract_small(kept, dimension, weighted)

    return _refined(at, network.orbits, max_dimension, tolerance)


def contract_small(network: Network, dimension: int, weighted: bool = False) -> float | None:
    """Contracts exactly if that is cheap, and else by boundary MPS. Off a grid it then returns None."""
    if (plan := _small_plan(network)) is not None:
        return contract_exactly(network, plan)
    return boundary_mps(network, dimension, weighted) if network.orbits.lattice.cells else None


def contract_strings(
    pinned: Mapping[int, BlockNetwork], strings: Sequence[Paulis], max_dimension: int, tolerance: float
) -> Contraction:
    """The coefficients of strings on a site or a bond. `pinned` has each of their Paulis on every site, I first.

    If the first string is the identity, the coefficients are divided by its own.
    """

    def normalised(values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return values if strings[0] else values / values[0]

    background = next(iter(pinned.values()))
    if (plan := _whole_plan(background)) is not None:
        whole = {pauli: assemble(network) for pauli, network in pinned.items()}
        return Contraction(normalised(exact_coefficients(whole, plan, strings)), 0.0, 0)
    compressed = Compressed(list(pinned.values()), STATES_PER_DIMENSION * max_dimension)
    if compressed.is_cut:
        return Contraction(np.zeros(len(strings)), 0.0, 0)

    def at(dimension: int) -> np.ndarray | None:
        kept = compressed.on_states(STATES_PER_DIMENSION * dimension)
        if (plan := _small_plan(kept[0])) is not None:
            return normalised(exact_coefficients(dict(zip(pinned, kept)), plan, strings))
        if background.orbits.lattice.cells is None:
            return None
        return normalised(boundary_coefficients(dict(zip(pinned, kept)), dimension, strings))

    return _refined(at, background.orbits, max_dimension, tolerance)


def _refined(
    at: Callable[[int], float | np.ndarray | None], orbits: Orbits, max_dimension: int, tolerance: float
) -> Contraction:
    """Doubles D, and with it the bond states kept, until the value changes by less than `tolerance`."""
    levels = max_dimension.bit_length() if orbits.lattice.cells is None else max(2, max_dimension.bit_length() - 2)
    result = Contraction()
    for dimension in sorted({max(1, max_dimension >> halving) for halving in range(levels)}):
        value = at(dimension)
        if value is None:
            break
        result = Contraction(value, float(np.max(np.abs(value - result.value))), dimension)
        if result.change < tolerance and dimension >= 8:  # smaller ones can agree by chance
            break
    return result


def _whole_plan(network: BlockNetwork) -> Plan | None:
    dimensions = {end: sum(map(len, parts)) for end, parts in network.weights.items()}
    return plan_contraction(network.orbits, dimensions, _EXACT_FLOPS)


def _small_plan(network: Network) -> Plan | None:
    dimensions = {end: network.dimension(end) for end in network.orbits.bonds}
    if network.orbits.lattice.cells:
        return plan_contraction(network.orbits, dimensions, _EXACT_FLOPS * 0.2)
    return plan_contraction(network.orbits, dimensions, _EXACT_FLOPS * 20, OFF_GRID_ELEMENTS)  # nothing else can
