"""What a network's layer costs, and the runs by which networks approach a target error."""

from functools import partial
from math import prod

from mpisim.engines.method import Changes, Cost, Ladder
from mpisim.engines.networks.bonds import gates_per_bond, site_shapes
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.model.problem import Problem

_FLOPS = 2e10  # of a core
_LAUNCHES_PER_TENSOR = 300  # in a layer with one gate on each bond, counting the calls of BLAS
_REWEIGHT = 0.2  # from 0.05 to 0.3 all do about as well


def layer_cost(settings: NetworkSettings) -> Cost:
    """Counts the flops of the products and factorisations on each stored site, and adds the estimators' time."""
    shapes, repeats = site_shapes(settings).values(), gates_per_bond(settings)
    seconds = on_device = 0.0
    for shape in shapes:
        products = prod(shape) * sum(shape) * (3 if settings.conserves_parity else 150)
        factorisations = 3000 * sum(length**3 for length in shape)
        measuring = 4e-3 * len(shape) ** 1.5 + 2e-7 * prod(min(length, 24) for length in shape)
        seconds += repeats * (2e-3 + (products + factorisations) / _FLOPS) + measuring
        on_device += products
    boundary_rows = 2e-3 * min(settings.graph.size, len(shapes) * len(settings.orbits.group))
    return Cost(seconds + boundary_rows, on_device / (_LAUNCHES_PER_TENSOR * len(shapes)))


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
