"""Tensor networks on a lattice, in the form that engines hand to estimators."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mpisim.devices import Array, Device
from mpisim.model.symmetry import End, Orbits

Pins = Callable[[int], np.ndarray]  # for each site, a vector over the Paulis or a stack of them
Messages = dict[End, Array]  # of BP: what leaves each stored end
SectorGrams = dict[tuple[End, int], np.ndarray]  # for each stored end and sector
SectorMaps = dict[End, list[np.ndarray]]  # for each stored end and sector: old states x new states

# A call on a GPU costs some microseconds, in which a core is done with a tensor of 16 states on each of four legs.
_SMALL_TENSOR = 4 * 16**4
_SMALL_NETWORK = 2**25  # elements, which any host has room for


@dataclass
class Network:
    """exp(log_scale) times the plain contraction of one tensor for each site.

    A tensor's last axes are its site's legs. An operator's tensors have a Pauli axis of 4 before them, and its
    `weights` are the λ of each stored bond, whose square roots the tensors at both ends carry.

    The parity engine gives each state of a bond one of four `sectors`, which the tensors conserve. Its folded operator
    has I + X and Z + Y in a Pauli axis of 2: which of the two an entry is follows from its legs' sectors.
    """

    device: Device  # where its arrays lie
    orbits: Orbits
    tensors: dict[int, Array]  # for the stored sites
    log_scale: float = 0.0
    weights: dict[End, np.ndarray] = field(default_factory=dict)
    sectors: dict[End, np.ndarray] = field(default_factory=dict)
    may_compile: bool = False  # its run has loaded the compiler, which pays on these tensors
    guides: Messages = field(default_factory=dict)  # messages near the physical fixed point, for a retry

    def tensor(self, site: int) -> Array:
        """The tensor of any site, stored or not."""
        stored, axes = self.tensors[self.orbits.stored_site[site]], self.orbits.axes[site]
        physical = stored.ndim - len(axes)
        return stored.transpose((*range(physical), *(physical + axis for axis in axes)))

    def bond_sectors(self, bond: End) -> np.ndarray:
        return self.sectors[bond] if self.sectors else np.zeros(self.dimension(bond), int)

    def leg_sectors(self, site: int) -> list[np.ndarray]:
        return [self.bond_sectors(self.orbits.bond(end)) for end in self.orbits.ends[site]]

    def dimension(self, end: End) -> int:
        neighbours = self.orbits.lattice.neighbours[end[0]]
        return int(self.tensors[end[0]].shape[neighbours.index(end[1]) - len(neighbours)])

    @property
    def dtype(self) -> np.dtype:
        return next(iter(self.tensors.values())).dtype

    @property
    def size(self) -> int:
        return sum(tensor.size for tensor in self.tensors.values())


def is_small_work(sizes: Collection[int]) -> bool:
    """Whether the host contracts tensors of so many elements sooner than it could hand them to a GPU."""
    return max(sizes, default=0) <= _SMALL_TENSOR and sum(sizes) <= _SMALL_NETWORK


def small_elements(sizes: Collection[int]) -> int:
    """The most elements that the host takes of a network whose tensors are at most so large."""
    return min(_SMALL_NETWORK, sum(min(size, _SMALL_TENSOR) for size in sizes))


def settled(device: Device, *networks: Network) -> list[Network]:
    """Moves the networks to the host if all are small, and else to the device. Their arrays may come from either."""
    if device is device.host:
        return list(networks)
    is_small = all(is_small_work([tensor.size for tensor in network.tensors.values()]) for network in networks)
    return [_moved(device, network, to_host=is_small) for network in networks]


def _moved(device: Device, network: Network, to_host: bool) -> Network:
    """Moves a network to one side. All its arrays that lie on the other side cross in one transfer."""
    tensors, guides = dict(network.tensors), dict(network.guides)
    tables: tuple[dict[Any, Array], ...] = (tensors, guides)
    strays = [(table, key) for table in tables for key in table if isinstance(table[key], np.ndarray) != to_host]
    move = device.all_to_host if to_host else device.all_to_device
    for (table, key), array in zip(strays, move([table[key] for table, key in strays])):
        table[key] = array
    return replace(network, device=device.host if to_host else device, tensors=tensors, guides=guides)


def in_region(tensor: Array, whole: Orbits, region: Orbits, site: int) -> Array:
    """A site's tensor without the legs that lead out of the region. Those have the dimension 1."""
    physical = tensor.ndim - len(whole.ends[site])
    legs = [whole.lattice.leg(site, neighbour) for neighbour in region.lattice.neighbours[site]]
    return tensor.reshape((*tensor.shape[:physical], *(tensor.shape[physical + leg] for leg in legs)))


@dataclass
class BlockNetwork:
    """A pinned network at full size, whose tensors stay with the engine. Only what is smaller leaves it.

    A block has one sector of states on each leg and carries the full λ of each, so every bond divides by λ.
    """

    device: Device  # the engine's
    orbits: Orbits
    weights: dict[End, list[np.ndarray]]  # λ of each stored bond, by sector
    grams: Callable[[], SectorGrams]  # each tensor unfolded on a leg, times its transpose
    projected: Callable[[SectorMaps], dict[int, Array]]  # the dense tensors of the stored sites, after these maps
    log_scale: float
    dtype: np.dtype
    may_compile: bool = False
