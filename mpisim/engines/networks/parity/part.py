"""The site tensors that one device holds, and all that is ever asked of them.

Each job takes pairs of a site and a request, which is small and on the host. So it can come from another rank.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import SavedArrays
from mpisim.engines.networks.kernels.blocks.plain import LegGrams, LegMaps, SectorBlocks, Workspace
from mpisim.engines.networks.parity.bond import Blocks, Bond, BondGate, BondUpdate, update_bond
from mpisim.engines.networks.parity.layout import Counts
from mpisim.engines.networks.parity.site import NewSite, Site
from mpisim.model.symmetry import End

Request = TypeVar("Request")
Result = TypeVar("Result")
Requests = Iterable[tuple[int, Request]]

SMALL_SITE = 2**22  # elements. On a CPU each thread takes such a site whole, and the threads share a larger one
_READ_ON_HOST = 2**16  # elements. Of such a site on a GPU, one copy costs less than the launches that would reduce it


class Step(NamedTuple):
    """What a layer does to a site, in order."""

    bonds: Sequence[Bond]  # the new ones
    maps: Sequence[Blocks]  # one for each leg, or none if the bonds stay
    factors: tuple[float, float]  # on the two halves
    mixing: np.ndarray  # of X and Y, for n = 1 and n = 3
    legs: Sequence[int]  # whose Gram matrices are wanted
    is_reweighted: bool


class Report(NamedTuple):
    """What the engine needs to know of a site after its step."""

    grams: list[Blocks]
    signed_grams: list[Blocks]  # if reweighted: of half 0, with (-1)^n on every entry
    x_weight: float
    size: int


class Reading(NamedTuple):
    """Asks for a site as a dense tensor, on the leading `counts` of each leg's sectors."""

    pins: np.ndarray  # rows of weights for the Paulis
    counts: Counts
    scales: Sequence[np.ndarray]  # of each leg's states


class Pinning(NamedTuple):
    """Asks for a site with its Pauli leg closed by a vector."""

    pin: np.ndarray
    by_sector: bool  # or else the site is one block
    legs: Sequence[int] = ()  # for its Gram matrices
    maps: LegMaps = ()  # for its projection


class Saved(NamedTuple):
    """Asks that a site be loaded from a checkpoint."""

    arrays: SavedArrays
    prefix: str
    bonds: Sequence[Bond]


class Part:
    """The sites that one member holds."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.sites: dict[int, Site] = {}
        self._spare: Array = None
        self._copies: dict[int, Site] | None = None  # on the host, of a GPU's small sites as they are now

    def add(self, requests: Requests[NewSite]) -> dict[int, None]:
        added = {index: Site(self.device, new) for index, new in requests}
        self.sites |= added
        return dict.fromkeys(added)

    def factor(self, gates: Iterable[tuple[End, BondGate]]) -> Iterator[tuple[End, BondUpdate]]:
        """Applies the gates to their bonds. Each update comes as soon as it is known, so a GPU works meanwhile."""
        by_bond = dict(gates)
        work = max((2 * len(gate.bond.weights) ** 3 for gate in by_bond.values()), default=0)
        return zip(by_bond, self.device.host_stream(update_bond, by_bond.values(), size=work))

    def advance(self, steps: Requests[Step]) -> dict[int, Report]:
        def advance_one(site: Site, step: Step, workspace: Workspace) -> tuple[list[Blocks], list[Blocks], dict]:
            if step.maps:
                maps = [{key: np.ascontiguousarray(m, site.dtype) for key, m in leg.items()} for leg in step.maps]
                _transfer(maps, self.device.all_to_device)
                site.apply(maps, step.bonds, workspace)
            site.scale(*step.factors)
            weight = {"x": site.mix(step.mixing)}
            signed = site.signed_grams(step.legs, workspace) if step.is_reweighted else []
            return site.grams(step.legs), signed, weight

        self._copies = None
        found = self._each(self.sites, advance_one, steps, lambda site, step: _largest_size(site.bonds, step.bonds))
        on_device = [part for grams, signed, weight in found.values() for part in (*grams, *signed, weight)]
        _transfer(on_device, self.device.all_to_host)
        return {
            index: Report(grams, signed, float(weight["x"]), self.sites[index].size)
            for index, (grams, signed, weight) in found.items()
        }

    def read(self, requests: Requests[Reading]) -> dict[int, Array]:
        def read_one(site: Site, reading: Reading, workspace: Workspace) -> Array:
            scales = site.device.all_to_device([scale.astype(site.dtype) for scale in reading.scales])
            return site.read(reading.pins, reading.counts, scales)

        return self._each(self._readable(), read_one, requests, lambda site, reading: prod(map(sum, reading.counts)))

    def pinned_grams(self, requests: Requests[Pinning]) -> dict[int, LegGrams]:
        def grams(site: Site, pinning: Pinning, workspace: Workspace) -> LegGrams:
            if pinning.by_sector:
                return site.kernels.pinned_grams(site.pinned(pinning.pin), pinning.legs, workspace)
            return site.kernels.sector_grams(_one_block(site, pinning.pin), pinning.legs)

        sites = self._readable()
        found = self._each(sites, grams, requests)
        _transfer([own for index, own in found.items() if sites[index].device is self.device], self.device.all_to_host)
        return found

    def project(self, requests: Requests[Pinning]) -> dict[int, Array]:
        def project_one(site: Site, pinning: Pinning, workspace: Workspace) -> Array:
            if pinning.by_sector:
                return site.kernels.project_pinned(site.pinned(pinning.pin), pinning.maps, workspace)
            return site.kernels.project(_one_block(site, pinning.pin), pinning.maps, site.dtype)

        return self._each(self._readable(), project_one, requests)

    def save(self) -> Iterator[tuple[str, Array]]:
        for index in self.sites:
            yield from self._named_blocks(index)

    def load(self, requests: Requests[Saved]) -> dict[int, None]:
        loaded = dict(requests)
        for index, saved in loaded.items():
            self.sites[index].attach(saved.bonds)
            for name, block in self._named_blocks(index):
                saved.arrays.read_into(saved.prefix + name, block, self.device)
        return dict.fromkeys(loaded)

    def _readable(self) -> dict[int, Site]:
        """The sites for the estimators. A GPU's small ones are copied to the host, all at once and once in a layer."""
        if self.device is self.device.host:
            return self.sites
        if self._copies is None:
            small = {index: site for index, site in self.sites.items() if site.size <= _READ_ON_HOST}
            halves = iter(self.device.all_to_host([site.used(half) for site in small.values() for half in (0, 1)]))
            self._copies = {index: site.on_host([next(halves), next(halves)]) for index, site in small.items()}
        return self.sites | self._copies

    def _each(
        self,
        sites: dict[int, Site],
        task: Callable[[Site, Request, Workspace], Result],
        requests: Requests[Request],
        size_of: Callable[[Site, Request], int] = lambda site, request: site.size,
    ) -> dict[int, Result]:
        """Does a task on each site. Threads take a CPU's small sites whole, and the others go one after another."""
        results: dict[int, Result] = {}
        small: dict[int, Request] = {}
        largest = 0
        for index, request in requests:
            size = size_of(sites[index], request)
            if sites[index].device.kind == "cpu" and size <= SMALL_SITE:
                small[index], largest = request, max(largest, size)
            else:
                results[index] = task(sites[index], request, self._shared_workspace)

        def alone(index: int) -> Result:
            site = sites[index]
            return task(site, small[index], lambda size: np.empty(size, site.dtype))

        return results | dict(zip(small, self.device.host_map(alone, small, size=largest // 4)))

    def _shared_workspace(self, size: int) -> Array:
        if self._spare is None or self._spare.size < size:
            capacity = max(buffer.size for site in self.sites.values() for buffer in site.buffers)
            self._spare = None
            self._spare = self.device.larger_array(max(size, capacity), next(iter(self.sites.values())).dtype)
        return self._spare[:size]

    def _named_blocks(self, index: int) -> Iterator[tuple[str, Array]]:
        for half, blocks in enumerate(self.sites[index].blocks):
            for grades, block in blocks.items():
                yield f"site/{index}/{half}-{''.join(map(str, grades))}", block


def _one_block(site: Site, pin: np.ndarray) -> SectorBlocks:
    whole = site.read(pin[None], [bond.counts for bond in site.bonds])
    return {(0,) * len(site.bonds): whole[0, ...]}


def _largest_size(old: Sequence[Bond], new: Sequence[Bond]) -> int:
    return prod(max(len(before.weights), len(after.weights)) for before, after in zip(old, new))


def _transfer(dictionaries: Sequence[dict[Any, Array]], move: Callable[[list[Array]], list[Array]]) -> None:
    """Moves all their arrays between host and device at once."""
    moved = iter(move([array for dictionary in dictionaries for array in dictionary.values()]))
    for dictionary in dictionaries:
        dictionary.update(zip(list(dictionary), moved))
