"""Exact contraction of a pinned network, two tensors at a time, where that is cheap."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

from mpisim.devices import Array, Device
from mpisim.engines.networks.kernels.tensors import rescale
from mpisim.engines.networks.measure.pinned.boundary import signed_exp
from mpisim.engines.networks.network import Network
from mpisim.model.lattice import Edge, Lattice
from mpisim.model.symmetry import End, Orbits

MAX_ELEMENTS = 2**21  # of all tensors that exist at one time
_TRIALS = 12
_WORTH_A_SEARCH, _HOPELESS = 1e8, 1e3  # flops of the first order found; and their ratio to the limit

Plan = list[tuple[int, int]]  # the tensors to join, counted in the order of the sites; each result comes next


def plan_contraction(
    orbits: Orbits, dimensions: dict[End, int], max_flops: float, max_elements: int = MAX_ELEMENTS
) -> Plan | None:
    """Finds an order by cotengra's seeded search. Returns None if that order takes too much time or memory."""
    size = {edge: dimensions[bond] for edge, bond in orbits.edge_bonds.items()}
    on_grid = orbits.lattice.cells is not None
    if on_grid and _narrowest_sweep(orbits.lattice, size) > 16 * max_elements:
        return None
    legs = tuple(tuple(edge for edge in _edges(orbits, site) if size[edge] > 1) for site in orbits.lattice.sites)
    if sum(prod(size[edge] for edge in edges) for edges in legs) > max_elements:
        return None
    best = _search(legs, tuple(size.items()), trials=1)
    if _WORTH_A_SEARCH < best.flops < _HOPELESS * max_flops and not on_grid:  # a grid has the boundary MPS instead
        best = min(best, _search(legs, tuple(size.items()), _TRIALS), key=lambda found: found.flops)
    return best.plan if best.flops <= max_flops and best.elements <= max_elements else None


def _narrowest_sweep(lattice: Lattice, size: dict[Edge, int]) -> int:
    """The largest tensor of a contraction row by row, or column by column. No order does far better."""
    assert lattice.cells is not None
    cuts: list[dict[int, int]] = [{}, {}]
    for (a, b), dimension in size.items():
        axis = int(lattice.cells[a][0] == lattice.cells[b][0])
        place = min(lattice.cells[a][axis], lattice.cells[b][axis])
        cuts[axis][place] = cuts[axis].get(place, 1) * dimension
    return min(max(along.values(), default=1) for along in cuts)


class _Order(NamedTuple):
    plan: Plan
    flops: float
    elements: int  # the most that exist at one time


@lru_cache(maxsize=256)
def _search(legs: tuple[tuple[Edge, ...], ...], sizes: tuple[tuple[Edge, int], ...], trials: int) -> _Order:
    from cotengra.pathfinders.path_basic import optimize_random_greedy_track_flops as search

    size = dict(sizes)
    steps, _ = search(legs, (), size, ntrials=trials, seed=0, use_ssa=True) if len(legs) > 1 else ([], 0)
    plan = [(a, b) for a, b in steps]
    open_legs = [set(edges) for edges in legs]
    elements = [prod(size[edge] for edge in edges) for edges in legs]
    flops, held, most = 0, sum(elements), sum(elements)
    for a, b in plan:
        open_legs.append(open_legs[a] ^ open_legs[b])
        elements.append(prod(size[edge] for edge in open_legs[-1]))
        flops += 2 * prod(size[edge] for edge in open_legs[a] | open_legs[b])
        most = max(most, held + elements[-1])
        held += elements[-1] - elements[a] - elements[b]
    return _Order(plan, flops, most)


class Piece(NamedTuple):
    """exp(log) times a tensor whose axes are these bonds."""

    tensor: Array
    edges: list[Edge]
    log: Array = 0.0


def contract_exactly(network: Network, plan: Plan) -> float:
    device = network.device
    pieces = dict(enumerate(site_piece(network, site) for site in network.orbits.lattice.sites))
    for new, (a, b) in enumerate(plan, start=len(pieces)):
        pieces[new] = join(device, pieces.pop(a), pieces.pop(b))
    (whole,) = pieces.values()
    return signed_exp(device, whole.tensor, whole.log, network.log_scale)


def site_piece(network: Network, site: int) -> Piece:
    tensor = network.tensor(site)
    edges = [edge for edge, size in zip(_edges(network.orbits, site), tensor.shape) if size > 1]
    return Piece(tensor.reshape([size for size in tensor.shape if size > 1]), edges)


def join(device: Device, first: Piece, second: Piece) -> Piece:
    shared = [edge for edge in first.edges if edge in second.edges]
    axes = tuple(tuple(piece.edges.index(edge) for edge in shared) for piece in (first, second))  # CuPy needs tuples
    joined = device.xp.tensordot(first.tensor, second.tensor, axes)
    log = rescale(device.xp, joined)
    edges = [edge for edge in first.edges + second.edges if edge not in shared]
    return Piece(joined, edges, log + first.log + second.log)


def _edges(orbits: Orbits, site: int) -> list[Edge]:
    return [(min(site, other), max(site, other)) for other in orbits.lattice.neighbours[site]]
