"""The memory that the estimators need beside the engine's."""

from dataclasses import replace
from math import prod

import numpy as np

from mpisim.devices import Device
from mpisim.engines import engine_for, is_network
from mpisim.engines.networks.bonds import site_shapes
from mpisim.engines.networks.measure.doubled.doubling import PLAQUETTE_STATES, half_config
from mpisim.engines.networks.measure.doubled.weights import WEIGHT_STATES
from mpisim.engines.networks.measure.estimators import coarse_config, correlation_dimension
from mpisim.engines.networks.measure.pinned.contraction import OFF_GRID_ELEMENTS, STATES_PER_DIMENSION
from mpisim.engines.networks.measure.pinned.pairwise import MAX_ELEMENTS
from mpisim.settings.config import Config


def measurement_bytes(config: Config, device: type[Device], threads: int) -> int:
    """Time doubling keeps its halves. Of the passing arrays, only one estimator's exist at a time."""
    if not is_network(config):
        return 0
    itemsize = np.dtype(config.dtype).itemsize
    held, passing = 0, [bp_network_elements(config) if config.engine == "parity" else 0]  # the dense engine's are views
    if config.state:
        passing.append(whole_site_bytes(config) // itemsize + _contraction_elements(config, threads))
    if config.measure == "best":
        passing.append(_correlation_elements(config, threads))
        if config.graph.has_loops or not config.is_papers_kind:
            passing.append(_contraction_elements(config, threads))
    if not config.problem.starts_as_one_string:  # four pins
        passing.append(4 * _contraction_elements(config, threads))
    if coarse := coarse_config(config):
        held += engine_for(coarse).memory(coarse, device, threads)
    if config.doubling_chi:
        half = half_config(config)
        operators = [(2 if half.engine == "parity" else 4) * size for size in _sizes(half, half.chi)]
        held += 2 * engine_for(half).memory(half, device, threads) + 2 * itemsize * sum(operators)
        corner = min(PLAQUETTE_STATES**4, max(operators) ** 2)
        passing.append(min(threads, 4) * (3 * max(operators) + 2 * corner) + 4 * corner)
    return held + itemsize * max(passing)


def bp_network_elements(config: Config) -> int:
    return sum(_bp_elements(config, shape) for shape in site_shapes(config).values())


def whole_site_bytes(config: Config) -> int:
    """To pin a state, the parity engine makes one site at a time dense, and begins to project it."""
    if not config.state or config.engine != "parity":
        return 0
    return int(1.2 * max(_sizes(config, config.chi))) * np.dtype(config.dtype).itemsize


def reduced_site_bytes(config: Config) -> dict[int, int]:
    """The largest tensor that an estimator takes from each site."""
    keep = STATES_PER_DIMENSION * config.boundary_dim if config.measure == "best" or config.state else 0
    found = {}
    for site, shape in site_shapes(config).items():
        pinned, operator = (prod(min(size, states) for size in shape) for states in (keep, WEIGHT_STATES))
        found[site] = np.dtype(config.dtype).itemsize * max(_bp_elements(config, shape), pinned, 4 * operator)
    return found


def _bp_elements(config: Config, shape: tuple[int, ...]) -> int:
    """The parity engine's has the neutral states alone, which are seldom over a third, or 60% with one charge."""
    share = 1.0 if config.engine == "dense" else 1 / 3 if config.graph.sublattice else 0.6
    return int(prod(share * size + (share < 1) for size in shape))


def _contraction_elements(config: Config, threads: int) -> int:
    keep = min(config.chi, STATES_PER_DIMENSION * config.boundary_dim)
    sizes = _sizes(config, keep)
    boundary = min(threads, 2) * (2 * max(sizes) + 4 * (config.boundary_dim * keep) ** 2)
    exact = min(
        2 * (MAX_ELEMENTS if config.graph.cells else OFF_GRID_ELEMENTS),
        4 * config.graph.size * max(_sizes(config, config.chi)) ** 2,
    )
    return max(exact, int(1.1 * sum(sizes)) + (boundary if config.graph.cells else exact))


def _correlation_elements(config: Config, threads: int) -> int:
    """Three pins, and an exact contraction keeps all its partial results."""
    return 3 * _contraction_elements(replace(config, boundary_dim=correlation_dimension(config)), threads)


def _sizes(config: Config, keep: int) -> list[int]:
    shapes = site_shapes(config).values()
    return [prod(min(size, keep) for size in shape) for shape in shapes]
