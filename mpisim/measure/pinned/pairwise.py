"""Exact contraction of a pinned network, two tensors at a time, where that is cheap."""

import heapq
from dataclasses import dataclass
from math import prod

import numpy as np

from mpisim.devices import Array, Device
from mpisim.measure.pinned.boundary import rescaled, signed_exp
from mpisim.model.lattice import Edge
from mpisim.model.network import Network
from mpisim.model.symmetry import End, Orbits

MAX_ELEMENTS = 2**21  # of all tensors that exist at one time

Plan = list[tuple[int, int]]  # the tensors to join, counted in the order of the sites; each result comes next


def plan_contraction(orbits: Orbits, dimensions: dict[End, int], max_flops: float) -> Plan | None:
    """Greedily, the pair that shrinks the network most. None if that takes too much time or memory."""
    size = {edge: dimensions[orbits.bond(orbits.end(*edge))] for edge in orbits.lattice.edges}
    legs = [{edge for edge in _edges(orbits, site) if size[edge] > 1} for site in orbits.lattice.sites]
    elements = [prod(size[edge] for edge in edges) for edges in legs]
    number = {site: index for index, site in enumerate(orbits.lattice.sites)}
    owners = {edge: {number[site] for site in edge} for edge in size if size[edge] > 1}
    held, flops, plan = sum(elements), 0.0, []
    if held > MAX_ELEMENTS:
        return None

    def option(a: int, b: int) -> tuple[int, int, int]:
        return prod(size[edge] for edge in legs[a] ^ legs[b]) - elements[a] - elements[b], a, b

    queue = sorted(option(*sorted(pair)) for pair in owners.values())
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


@dataclass(frozen=True)
class Piece:
    """exp(log) times a tensor whose axes are these bonds."""

    tensor: Array
    edges: list[Edge]
    log: Array = 0.0


def contract_exactly(device: Device, network: Network, plan: Plan) -> float:
    pieces = dict(enumerate(site_piece(network, site) for site in network.orbits.lattice.sites))
    for new, (a, b) in enumerate(plan, start=len(pieces)):
        pieces[new] = join(device, pieces.pop(a), pieces.pop(b))
    numbers = device.xp.stack([piece.tensor for piece in pieces.values()]).astype(np.float64)
    log = sum((piece.log for piece in pieces.values()), device.xp.zeros((), np.float64))
    return signed_exp(device, numbers, [log], network.log_scale)


def site_piece(network: Network, site: int) -> Piece:
    tensor = network.tensor(site)
    edges = [edge for edge, size in zip(_edges(network.orbits, site), tensor.shape) if size > 1]
    return Piece(tensor.reshape([size for size in tensor.shape if size > 1]), edges)


def join(device: Device, first: Piece, second: Piece) -> Piece:
    shared = [edge for edge in first.edges if edge in second.edges]
    axes = [first.edges.index(edge) for edge in shared], [second.edges.index(edge) for edge in shared]
    logs: list[Array] = []
    joined = rescaled(device.xp, device.xp.tensordot(first.tensor, second.tensor, axes), logs)
    edges = [edge for edge in first.edges + second.edges if edge not in shared]
    return Piece(joined, edges, logs[0] + first.log + second.log)


def _edges(orbits: Orbits, site: int) -> list[Edge]:
    return [(min(site, other), max(site, other)) for other in orbits.lattice.neighbours[site]]
