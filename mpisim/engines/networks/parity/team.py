"""The shelves of all the ranks that hold one operator. The first member leads, and the others do the jobs it sends."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Protocol, TypeVar

from mpisim.devices import Array, Device
from mpisim.engines.networks.parity.bond import BondGate, BondUpdate
from mpisim.engines.networks.parity.shelf import Request, Requests, Shelf
from mpisim.model.symmetry import End

Result = TypeVar("Result")
Job = Callable[[Shelf], Result]  # it must pickle, and so must its result
SiteJob = Callable[[Shelf, Requests[Request]], dict[int, Result]]


class Helpers(Protocol):
    """The other members, numbered from 1."""

    count: int
    owners: dict[int, int]  # the member that holds each site

    def start(self, member: int, job: Job) -> None: ...

    def results(self) -> dict[int, Any]:
        """Waits for all that were started, and raises what any of them raised."""


class Team:
    """Without helpers, every job goes straight to this rank's shelf."""

    def __init__(self, device: Device, helpers: Helpers | None = None) -> None:
        self.shelf, self._helpers = Shelf(device), helpers
        self.size = 1 + (helpers.count if helpers else 0)
        self.together(dict.fromkeys(range(self.size), Shelf.clear))

    def together(self, jobs: Mapping[int, Job[Result]]) -> dict[int, Result]:
        """Runs one job on each of these members, all at the same time."""
        if self._helpers is None:
            return {member: job(self.shelf) for member, job in jobs.items()}
        try:
            for member in jobs.keys() - {0}:
                self._helpers.start(member, jobs[member])
            own = {0: jobs[0](self.shelf)} if 0 in jobs else {}
        finally:
            others = self._helpers.results()
        return own | others

    def factor(self, gates: dict[End, BondGate]) -> Iterable[tuple[End, BondUpdate]]:
        """Each bond is factored by one member alone, since two hosts could round it differently."""
        if self._helpers is None:
            return self.shelf.factor(gates.items())
        by_size = sorted(gates.items(), key=lambda item: -len(item[1].bond.weights))
        jobs = {member: partial(_factor, by_size[member :: self.size]) for member in range(self.size)}
        updates = dict(pair for found in self.together(jobs).values() for pair in found)
        return [(end, updates[end]) for end in gates]

    def ask(self, job: SiteJob[Request, Result], requests: Requests[Request]) -> dict[int, Result]:
        """Each site's holder answers its request."""
        if self._helpers is None:
            return job(self.shelf, requests)
        jobs = {member: partial(_answer, job, own) for member, own in self._by_owner(requests).items()}
        return {site: result for results in self.together(jobs).values() for site, result in results.items()}

    def fetch(self, job: SiteJob[Request, Array], requests: Requests[Request]) -> dict[int, Array]:
        """The same for results that may lie on a device. Those of other members come to this rank's host."""
        if self._helpers is None:
            return job(self.shelf, requests)
        shares = self._by_owner(requests)
        jobs = {member: partial(_sent if member else _answer, job, own) for member, own in shares.items()}
        return {site: array for arrays in self.together(jobs).values() for site, array in arrays.items()}

    def _by_owner(self, requests: Requests[Request]) -> dict[int, list[tuple[int, Request]]]:
        assert self._helpers
        shares: dict[int, list[tuple[int, Request]]] = {}
        for site, request in requests:
            shares.setdefault(self._helpers.owners[site], []).append((site, request))
        return shares


def _factor(gates: list[tuple[End, BondGate]], shelf: Shelf) -> list[tuple[End, BondUpdate]]:
    return list(shelf.factor(gates))


def _answer(job: SiteJob[Request, Result], requests: Requests[Request], shelf: Shelf) -> dict[int, Result]:
    return job(shelf, requests)


def _sent(job: SiteJob[Request, Array], requests: Requests[Request], shelf: Shelf) -> dict[int, Array]:
    return {site: shelf.device.to_host(array) for site, array in job(shelf, requests).items()}
