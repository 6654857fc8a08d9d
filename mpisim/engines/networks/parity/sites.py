"""All the site tensors of an operator, wherever they lie. Each request goes to the member that holds its site."""

from collections.abc import Callable, Iterable
from functools import partial

from mpisim.common.grouping import by_key
from mpisim.devices import Array
from mpisim.engines.networks.parity.bond import BondGate, BondUpdate
from mpisim.engines.networks.parity.part import Part, Request, Requests
from mpisim.engines.team import Member, Result, Team
from mpisim.model.symmetry import End

SiteJob = Callable[[Part, Requests[Request]], dict[int, Result]]


class Sites:
    """The leader's way to the sites. In a team of one, each request goes straight to its own part."""

    def __init__(self, team: Team) -> None:
        team.together(dict.fromkeys(range(team.size), _start_part))
        self.team, self.device = team, team.leader.device
        self.own: Part = team.leader.part
        self._holders = {site: member for member, share in enumerate(team.shares) for site in share.contents}

    def factor(self, gates: dict[End, BondGate]) -> Iterable[tuple[End, BondUpdate]]:
        """Applies the gates to their bonds. Each goes to one member alone, since two hosts could round differently."""
        size = self.team.size
        if size == 1:
            return self.own.factor(gates.items())
        by_size = sorted(gates.items(), key=lambda item: -len(item[1].bond.weights))
        jobs = {member: partial(_factor, by_size[member::size]) for member in range(size)}
        updates = dict(pair for found in self.team.together(jobs).values() for pair in found)
        return [(end, updates[end]) for end in gates]

    def ask(self, job: SiteJob[Request, Result], requests: Requests[Request]) -> dict[int, Result]:
        """Has each site's holder answer its request, and returns the results by site."""
        if self.team.size == 1:
            return job(self.own, requests)
        by_holder = by_key((self._holders[site], (site, request)) for site, request in requests)
        jobs = {member: partial(_answer, job, own) for member, own in by_holder.items()}
        return {site: result for results in self.team.together(jobs).values() for site, result in results.items()}


def _start_part(member: Member) -> None:
    member.part = Part(member.device)


def _factor(gates: list[tuple[End, BondGate]], member: Member) -> list[tuple[End, BondUpdate]]:
    return list(member.part.factor(gates))


def _answer(job: SiteJob, requests: Requests, member: Member) -> dict[int, Array]:
    """Does a job on a member's part. A tensor on a GPU that is not the leader's comes by way of the host."""
    device, results = member.device, job(member.part, requests)
    on_device = {site: found for site, found in results.items() if isinstance(found, device.xp.ndarray)}
    return results | {site: device.to_host(tensor) for site, tensor in on_device.items() if member.index}
