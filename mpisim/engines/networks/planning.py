"""What a network's layer costs, and the runs by which networks approach a target error."""

from functools import lru_cache, partial
from math import prod

from mpisim.engines.method import Changes, Cost, Ladder
from mpisim.engines.networks.bonds import GATE_RANK, gates_per_bond, site_shapes
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.sums import start_dimensions
from mpisim.model.fusion import fuse
from mpisim.model.gates import Circuit
from mpisim.model.light_cone import gates_inside, reached
from mpisim.model.problem import Problem

_FLOPS = 2e10  # of a core
_LAUNCHES_PER_TENSOR = 300  # in a layer with one gate on each bond, counting the calls of BLAS
_REWEIGHT = 0.2  # from 0.05 to 0.3 all do about as well


def layer_cost(settings: NetworkSettings) -> Cost:
    """Counts the flops of the products and factorisations on each stored site, and adds the estimators' time."""
    shapes = list(site_shapes(settings).values())
    products = sum(_products(settings, shape) for shape in shapes)
    flops_per_launch = products / (_LAUNCHES_PER_TENSOR * len(shapes))
    if settings.steps == 1 and not settings.conserves_parity:
        return Cost(_single_pass_seconds(settings) / 2, flops_per_launch)  # the row at t = 0 is the other half
    evolving = gates_per_bond(settings) * sum(_seconds_of_all_legs(settings, shape) for shape in shapes)
    return Cost(evolving + _measuring_seconds(settings, shapes), flops_per_launch)


def _single_pass_seconds(settings: NetworkSettings) -> float:
    """Follows the bonds gate by gate. In one pass most gates lie outside the light cone, or meet bonds still small."""
    neighbours = settings.orbits.lattice.neighbours
    legs = {site: dict.fromkeys(neighbours[site], 1) for site in reached(settings.orbits, settings.circuit, 1).sites}
    for (a, b), dimension in start_dimensions(settings.problem).items():
        legs[a][b] = legs[b][a] = dimension
    seconds = 0.0
    for a, b in _bonds_of_blocks(settings.circuit, settings.orbits.sources):
        shapes = [tuple(legs[site].values()) for site in (a, b)]
        seconds += sum(_seconds_of_all_legs(settings, shape) / len(shape) for shape in shapes)
        other_legs = min(map(prod, shapes)) // legs[a][b]
        legs[a][b] = legs[b][a] = min(settings.chi, GATE_RANK * legs[a][b], 4 * other_legs)
    return seconds + _measuring_seconds(settings, [tuple(own.values()) for own in legs.values()])


@lru_cache(maxsize=16)
def _bonds_of_blocks(circuit: Circuit, sources: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The bond of each fused gate that the first layer applies, in their order."""
    return [block.sites for block in fuse(gates_inside(circuit, sources)) if len(block.sites) == 2]


def _products(settings: NetworkSettings, shape: tuple[int, ...]) -> int:
    return prod(shape) * sum(shape) * (3 if settings.conserves_parity else 150)


def _seconds_of_all_legs(settings: NetworkSettings, shape: tuple[int, ...]) -> float:
    """A site's part in one gate on each of its bonds."""
    factorisations = 3000 * sum(length**3 for length in shape)
    return 2e-3 + (_products(settings, shape) + factorisations) / _FLOPS


def _measuring_seconds(settings: NetworkSettings, shapes: list[tuple[int, ...]]) -> float:
    on_sites = sum(4e-3 * len(shape) ** 1.5 + 2e-7 * prod(min(length, 24) for length in shape) for shape in shapes)
    boundary_rows = 2e-3 * min(settings.graph.size, len(shapes) * len(settings.orbits.group))
    return on_sites + boundary_rows


def network_ladders(engine: str, problem: Problem) -> list[Ladder]:
    """Two ladders of growing χ: one truncates in the plain norm, and the other is reweighted.

    Reweighting favours short strings, which carry ⟨O⟩ only if it is the state that evolves.
    """
    first_chi = 8 if problem.graph.max_degree <= 4 else 4
    picture = "schrodinger" if problem.has_state and engine != "parity" else problem.picture

    def rung(number: int, **changes: object) -> Changes:
        chi = (first_chi << number // 2) * (2 + number % 2) // 2  # 8, 12, 16, 24, ...
        sizes = {"chi": chi, "doubling_chi": min(chi, 32), "boundary_dim": 8 if chi <= 12 else 16 if chi <= 48 else 32}
        return {"engine": engine, "qr": "gram", **sizes, **changes}

    reweighted = partial(rung, reweight=_REWEIGHT, picture=picture)
    return [Ladder("plain", rung, 0.6, method="network"), Ladder("reweighted", reweighted, 0.6, method="network")]
