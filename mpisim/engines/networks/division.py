"""Divides the sites of a parity run among several devices, by the memory model."""

from collections.abc import Sequence
from math import prod

from mpisim.devices import Device
from mpisim.engines.method import COMPILER_BYTES
from mpisim.engines.networks.bonds import site_shapes
from mpisim.engines.networks.measure.memory import reduced_site_bytes, whole_site_bytes
from mpisim.engines.networks.parity import memory
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.team import Division, Share

_MPI_BUFFER_BYTES = 20 * 10**6  # which only large messages bring into use


class SiteDivision(Division):
    """Gives each member some of the sites. Where the devices are of several kinds, each cost is the largest."""

    def __init__(self, settings: NetworkSettings, whole_bytes: dict[type[Device], int], threads: int) -> None:
        kinds = list(whole_bytes)
        self._settings, self._kinds, self._threads = settings, kinds, threads
        shapes = site_shapes(settings)
        self._halves = memory.half_sizes(settings)
        tensors = [memory.site_bytes(settings, kind) for kind in kinds]
        self._tensors = {site: max(own[site] for own in tensors) for site in shapes}
        self._reduced = reduced_site_bytes(settings)
        self._flops = {site: _flops(settings, site, shape) for site, shape in shapes.items()}
        self._order = sorted(shapes, key=lambda site: (-self._halves[site], -self._flops[site]))
        self.most_members = len(shapes)
        self._workspaces: dict[float, int] = {}
        largest, matrices = max(self._halves.values()), memory.matrix_bytes(settings)
        self._leader = self._follower = 0
        for kind, own in zip(kinds, tensors):
            messages = matrices + (_MPI_BUFFER_BYTES if kind.kind == "cpu" else 0)
            part = sum(own.values()) + memory.workspace_bytes(settings, kind, threads, largest)
            self._leader = max(self._leader, whole_bytes[kind] - part + messages)
            numba = COMPILER_BYTES if memory.compiles_kernels(settings, kind) else 0
            self._follower = max(self._follower, kind.base_bytes + numba + messages)
        self._follower += whole_site_bytes(settings)

    def shares(self, budgets: Sequence[int]) -> list[Share] | None:
        """Largest site first, each goes to the member with the least work that has room. None if a site fits none."""
        empty = self._workspace(0)
        shares = [Share(member, (self._follower if member else self._leader) + empty) for member in range(len(budgets))]
        if any(share.need > budget for share, budget in zip(shares, budgets)):
            return None
        flops = [0.0] * len(budgets)
        for site in self._order:
            needs = [share.need + self._added(member, share, site) for member, share in enumerate(shares)]
            with_room = [member for member, need in enumerate(needs) if need <= budgets[member]]
            if not with_room:
                return None
            member = min(reversed(with_room), key=flops.__getitem__)
            shares[member] = Share(member, needs[member], (*shares[member].contents, site))
            flops[member] += self._flops[site]
        return shares

    def _added(self, member: int, share: Share, site: int) -> int:
        """A member's first site is its largest. The leader's need already counts every site's reduced tensor."""
        workspace = 0 if share.contents else self._workspace(self._halves[site]) - self._workspace(0)
        return self._tensors[site] + workspace + (self._reduced[site] if member else 0)

    def _workspace(self, half: float) -> int:
        if half not in self._workspaces:
            needs = (memory.workspace_bytes(self._settings, kind, self._threads, half) for kind in self._kinds)
            self._workspaces[half] = max(needs)
        return self._workspaces[half]


def _flops(settings: NetworkSettings, site: int, shape: tuple[int, ...]) -> float:
    """A number proportional to a layer's work on this site. A Gram matrix costs half as much as a map."""
    return prod(shape) * (sum(shape) + sum(shape[leg] for leg in settings.orbits.own_legs(site)) / 2)
