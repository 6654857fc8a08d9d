"""Exact contraction of a pinned network, two tensors at a time, where that is cheap."""

import heapq
from math import prod

import numpy as np

from mpisim.devices import Array, Device
from mpisim.measure.pinned.boundary import rescaled, signed_exp
from mpisim.model.lattice import Edge
from mpisim.model.network import Network
from mpisim.model.symmetry import End, Orbits

MAX_ELEMENTS = 2**21  # of all tensors that exist at one time

Plan = list[tuple[int, int]]  # the tensors to join; each result takes the next free number


def plan_contraction(orbits: Orbits, dimensions: dict[End, int], max_flops: float) -> Plan | None:
    """Greedily, the pair that shrinks the network most. None if that takes too much time or memory."""
    size = {edge: dimensions[orbits.bond(orbits.end(*edge))] for edge in orbits.lattice.edges}
    legs = [{edge for edge in _edges(orbits, site) if size[edge] > 1} for site in range(orbits.lattice.size)]
    elements = [prod(size[edge] for edge in edges) for edges in legs]
    owners = {edge: set(edge) for edge in size if size[edge] > 1}
    held, flops, plan = sum(elements), 0.0, []
    if held > MAX_ELEMENTS:
        return None

    def option(a: int, b: int) -> tuple[int, int, int]:
        return prod(size[edge] for edge in legs[a] ^ legs[b]) - elements[a] - elements[b], a, b

    queue = sorted(option(*edge) for edge in owners)
    while queue:
        growth, a, b = heapq.heappop(queue)
        if not legs[a] & legs[b]:
            continue  # one of them has been used
        elements.append(growth + elements[a] + elements[b])
        flops += 2 * prod(size[edge] for edge in legs[a] | legs[b])
        if flops > max_flops or held + elements[-1] > MAX_ELEMENTS:
            return None
        held += growth
        plan.append((a, b))
        new = len(legs)
        legs.append(legs[a] ^ legs[b])
        legs[a], legs[b] = set(), set()
        for edge in legs[new]:
            (other,) = owners[edge] - {a, b}
            owners[edge] = {other, new}
            heapq.heappush(queue, option(other, new))
    return plan


def contract_exactly(device: Device, network: Network, plan: Plan) -> float:
    xp = device.xp
    logs: list[Array] = []
    pieces = {}
    for site in range(network.orbits.lattice.size):
        tensor = network.tensor(site)
        edges = [edge for edge, size in zip(_edges(network.orbits, site), tensor.shape) if size > 1]
        pieces[site] = (tensor.reshape([size for size in tensor.shape if size > 1]), edges)
    for new, (a, b) in enumerate(plan, start=len(pieces)):
        (first, first_edges), (second, second_edges) = pieces.pop(a), pieces.pop(b)
        shared = [edge for edge in first_edges if edge in second_edges]
        axes = [first_edges.index(edge) for edge in shared], [second_edges.index(edge) for edge in shared]
        joined = rescaled(xp, xp.tensordot(first, second, axes), logs)
        pieces[new] = (joined, [edge for edge in first_edges + second_edges if edge not in shared])
    numbers = xp.stack([number for number, _ in pieces.values()]).astype(np.float64)
    return signed_exp(device, numbers, logs, network.log_scale)


def _edges(orbits: Orbits, site: int) -> list[Edge]:
    return [(min(site, other), max(site, other)) for other in orbits.lattice.neighbours[site]]
