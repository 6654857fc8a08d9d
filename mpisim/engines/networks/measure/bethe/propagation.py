"""The paper's estimate: belief propagation (BP) with signed vector messages on a pinned network.

A message stands for all of the network that lies behind a bond. Each site sends out its tensor closed by the messages
on its other legs, until none changes. The Bethe value is then exact on a tree, and ignores any loops.
"""

import numpy as np

from mpisim.devices import Array
from mpisim.devices.linalg import require_finite
from mpisim.engines.base import Attempt
from mpisim.engines.networks.kernels.tensors import close, largest_change, outgoing, unit
from mpisim.engines.networks.network import Messages, Network
from mpisim.model.symmetry import Orbits

TOLERANCE = 1e-5
MAX_SWEEPS = 100


def bethe_estimate(network: Network, damping: float = 1.0, start: Messages | None = None) -> Attempt:
    """Runs BP to its fixed point. Without `start`, every message starts as all ones, as in the paper."""
    device, orbits = network.device, network.orbits
    xp = device.xp
    if not all(tensor.size for tensor in network.tensors.values()):
        return Attempt(damping, 0.0, 0, 0.0)  # some bond has no state through which the overlap could pass
    start = start or {e: xp.ones(network.dimension(e), network.dtype) for e in orbits.opposite}
    messages = {end: unit(xp, message) for end, message in start.items()}
    sweeps, delta = 0, np.inf if messages else 0.0
    while sweeps < MAX_SWEEPS and delta >= TOLERANCE:
        changes = []
        for site in sorted(orbits.sites) if orbits.lattice.has_loops else sweep_order(orbits, sweeps):
            own = orbits.own_legs(site)
            for leg, raw in outgoing(network.tensors[site], incoming(orbits, messages, site), list(own)).items():
                old = messages[own[leg]]
                new = unit(xp, raw, like=old)
                changes.append(new - old)
                messages[own[leg]] = new if damping == 1 else unit(xp, old + damping * changes[-1])
        sweeps, delta = sweeps + 1, largest_change(device, changes)

    sites = [close(network.tensors[site], incoming(orbits, messages, site)) for site in orbits.sites]
    return Attempt(damping, bethe_value(network, sites, messages), sweeps, delta)


def bethe_value(network: Network, site_terms: list[Array], messages: Messages) -> float:
    """The product of the sites' terms over that of the bonds', in log space with the signs kept apart."""
    device, orbits = network.device, network.orbits
    bond_terms = [device.xp.dot(messages[e].ravel(), messages[orbits.opposite[e]].ravel()) for e in orbits.bonds]
    terms = np.array([term.item() for term in device.all_to_host(site_terms + bond_terms)])
    require_finite(terms)
    if not terms.all():
        return 0.0
    powers = np.array([*orbits.sites.values(), *(-count for count in orbits.bonds.values())])
    sign = -1.0 if powers[terms < 0].sum() % 2 else 1.0
    return sign * float(np.exp(min(700.0, network.log_scale + powers @ np.log(np.abs(terms)))))


def sweep_order(orbits: Orbits, sweep: int) -> list[int]:
    """The sites towards the observable and away from it in turn, which solves a tree in two sweeps."""
    return list(orbits.sites)[:: 1 if sweep % 2 else -1]


def incoming(orbits: Orbits, messages: Messages, site: int) -> list[Array]:
    """The messages that arrive on a site's legs, in their order."""
    return [messages[orbits.opposite[end]] for end in orbits.ends[site]]
