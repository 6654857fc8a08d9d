"""Divides the sites of a parity run among several devices, by the memory model."""

from collections.abc import Collection, Sequence
from math import prod

from mpisim.devices import Device
from mpisim.engines.networks.bonds import site_shapes
from mpisim.engines.networks.measure.memory import reduced_site_bytes, whole_site_bytes
from mpisim.engines.networks.parity.memory import (
    compiles_kernels,
    half_sizes,
    matrix_bytes,
    site_bytes,
    workspace_bytes,
)
from mpisim.engines.team import Division, Share
from mpisim.run.evolutions import evolutions
from mpisim.run.memory import NUMBA_BYTES, run_bytes
from mpisim.settings.config import Config

_MPI_BUFFER_BYTES = 20 * 10**6  # which only large messages bring into use


def can_spread(config: Config) -> bool:
    return not config.target_error and evolutions(config)[0].engine == "parity"


class SiteDivision(Division):
    """Where the devices are of several kinds, each cost is the largest."""

    def __init__(self, config: Config, kinds: Collection[type[Device]], threads: int) -> None:
        self._config, self._kinds, self._threads = evolutions(config)[0], kinds, threads
        operator, shapes = self._config, site_shapes(self._config)
        self._halves = half_sizes(operator)
        tensors = [site_bytes(operator, kind) for kind in kinds]
        self._tensors = {site: max(own[site] for own in tensors) for site in shapes}
        self._reduced = reduced_site_bytes(operator)
        self._flops = {site: _flops(operator, site, shape) for site, shape in shapes.items()}
        self._order = sorted(shapes, key=lambda site: (-self._halves[site], -self._flops[site]))
        self.most_members = len(shapes)
        self._workspaces: dict[float, int] = {}
        largest, matrices = max(self._halves.values()), matrix_bytes(operator)
        self._leader = self._follower = 0
        for kind, own in zip(kinds, tensors):
            messages = matrices + (_MPI_BUFFER_BYTES if kind.kind == "cpu" else 0)
            part = sum(own.values()) + workspace_bytes(operator, kind, threads, largest)
            self._leader = max(self._leader, run_bytes(config, kind, threads) - part + messages)
            numba = NUMBA_BYTES if compiles_kernels(operator, kind) else 0
            self._follower = max(self._follower, kind.base_bytes + numba + messages)
        self._follower += whole_site_bytes(operator)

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
            needs = (workspace_bytes(self._config, kind, self._threads, half) for kind in self._kinds)
            self._workspaces[half] = max(needs)
        return self._workspaces[half]


def devices_needed(config: Config, budget: int, kinds: Collection[type[Device]], threads: int) -> int | None:
    """The fewest of this size that hold the run. None if no number of them does."""
    if max(run_bytes(config, kind, threads) for kind in kinds) <= budget:
        return 1
    return SiteDivision(config, kinds, threads).fewest(budget) if can_spread(config) else None


def _flops(config: Config, site: int, shape: tuple[int, ...]) -> float:
    """In proportion. A Gram matrix costs half as much as a map."""
    return prod(shape) * (sum(shape) + sum(shape[leg] for leg in config.orbits.own_legs(site)) / 2)
