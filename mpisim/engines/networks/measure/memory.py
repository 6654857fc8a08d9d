"""The memory that the estimators need beside the engine's."""

from dataclasses import replace
from math import prod

import numpy as np

from mpisim.devices import Cpu, Device
from mpisim.engines.networks.bonds import site_shapes
from mpisim.engines.networks.kinds import engine_class
from mpisim.engines.networks.measure.doubled.doubling import PLAQUETTE_STATES, half_circuits, half_settings
from mpisim.engines.networks.measure.doubled.weights import WEIGHT_STATES
from mpisim.engines.networks.measure.measured import coarse_settings, correlation_dimension
from mpisim.engines.networks.measure.pinned.contraction import OFF_GRID_ELEMENTS, STATES_PER_DIMENSION
from mpisim.engines.networks.measure.pinned.pairwise import MAX_ELEMENTS
from mpisim.engines.networks.network import small_elements
from mpisim.engines.networks.settings import NetworkSettings


def measurement_bytes(settings: NetworkSettings, device: type[Device], threads: int) -> int:
    """The estimators' peak. Time doubling keeps its halves; all other arrays exist for one estimator at a time."""
    itemsize = np.dtype(settings.dtype).itemsize
    held = 0
    passing = [bp_network_elements(settings) if settings.conserves_parity else 0]  # the dense engine's are views
    if settings.problem.has_state:
        passing.append(whole_site_bytes(settings) // itemsize + _contraction_elements(settings, threads))
    if settings.measure == "best":
        passing.append(_correlation_elements(settings, threads))
        if settings.graph.has_loops or settings.traits.rests_on_boundary:
            passing.append(_contraction_elements(settings, threads))
    if not settings.problem.starts_as_one_string:  # four pins
        passing.append(4 * _contraction_elements(settings, threads))
    if coarse := coarse_settings(settings):
        held += engine_class(coarse).memory(coarse, device, threads)
    if settings.doubling_chi:
        half = half_settings(settings)
        operators = [(2 if half.conserves_parity else 4) * size for size in _sizes(half, half.chi)]
        held += len(half_circuits(half)) * engine_class(half).memory(half, device, threads)
        held += 2 * itemsize * sum(operators)
        corner = min(PLAQUETTE_STATES**4, max(operators) ** 2)
        passing.append(min(threads, 4) * (3 * max(operators) + 2 * corner) + 4 * corner)
    return held + itemsize * max(passing)


def small_work_bytes(settings: NetworkSettings, threads: int) -> int:
    """Of the host, beside a run on a GPU: the copies of small sites, and the estimators' work on small networks."""
    itemsize = np.dtype(settings.dtype).itemsize
    network = small_elements([4 * size for size in _sizes(settings, max(settings.chi, settings.doubling_chi))])
    partial_results = 2 * (MAX_ELEMENTS if settings.graph.cells else OFF_GRID_ELEMENTS)
    all_that_is_small = itemsize * 4 * (2 * network + partial_results)  # four pins, before and after a cut
    return itemsize * network + min(all_that_is_small, measurement_bytes(settings, Cpu, threads))


def bp_network_elements(settings: NetworkSettings) -> int:
    return sum(_bp_elements(settings, shape) for shape in site_shapes(settings).values())


def whole_site_bytes(settings: NetworkSettings) -> int:
    """What pinning a state takes: the parity engine makes one site at a time dense, and begins to project it."""
    if not settings.problem.has_state or not settings.conserves_parity:
        return 0
    return int(1.2 * max(_sizes(settings, settings.chi))) * np.dtype(settings.dtype).itemsize


def reduced_site_bytes(settings: NetworkSettings) -> dict[int, int]:
    """The largest tensor that an estimator takes from each site."""
    is_contracted = settings.measure == "best" or settings.problem.has_state
    keep = STATES_PER_DIMENSION * settings.boundary_dim if is_contracted else 0
    found = {}
    for site, shape in site_shapes(settings).items():
        pinned, operator = (prod(min(size, states) for size in shape) for states in (keep, WEIGHT_STATES))
        found[site] = np.dtype(settings.dtype).itemsize * max(_bp_elements(settings, shape), pinned, 4 * operator)
    return found


def _bp_elements(settings: NetworkSettings, shape: tuple[int, ...]) -> int:
    """The size of one site in BP's network.

    The parity engine's has the neutral states alone, which are seldom over a third, or 60% with one charge.
    """
    share = 1.0 if not settings.conserves_parity else 1 / 3 if settings.graph.sublattice else 0.6
    return int(prod(share * size + (share < 1) for size in shape))


def _contraction_elements(settings: NetworkSettings, threads: int) -> int:
    keep = min(settings.chi, STATES_PER_DIMENSION * settings.boundary_dim)
    sizes = _sizes(settings, keep)
    boundary = min(threads, 2) * (2 * max(sizes) + 4 * (settings.boundary_dim * keep) ** 2)
    limit = MAX_ELEMENTS if settings.graph.cells else OFF_GRID_ELEMENTS
    exact = min(2 * limit, 4 * settings.graph.size * max(_sizes(settings, settings.chi)) ** 2)
    return max(exact, int(1.1 * sum(sizes)) + (boundary if settings.graph.cells else exact))


def _correlation_elements(settings: NetworkSettings, threads: int) -> int:
    """What C(r,t) takes. It has three pins, and an exact contraction keeps all its partial results."""
    return 3 * _contraction_elements(replace(settings, boundary_dim=correlation_dimension(settings)), threads)


def _sizes(settings: NetworkSettings, keep: int) -> list[int]:
    shapes = site_shapes(settings).values()
    return [prod(min(size, keep) for size in shape) for shape in shapes]
