"""The sizes of the parity engine's buffers, and its peak memory."""

from collections.abc import Iterable
from math import prod

import numpy as np

from mpisim.devices import Device
from mpisim.devices.blocks import WORTH_COMPILING
from mpisim.engines.bonds import site_shapes
from mpisim.engines.parity.shelf import SMALL_SITE
from mpisim.model.gates import Circuit
from mpisim.settings.config import Config

_UNEVEN = 1.012  # unequal numbers of states in the two grades make one half larger, and the other as much smaller


def first_capacities(config: Config, circuit: Circuit, device: type[Device]) -> dict[int, int]:
    """Elements to allocate for either half of each stored site. A host backs only the pages that are written."""
    if config.cutoff == "auto" and device.kind == "gpu":  # few bonds will fill, so the buffers grow on demand
        return {}
    return {site: int(_UNEVEN * size) + 1 for site, size in half_sizes(config, circuit).items()}


def half_sizes(config: Config, circuit: Circuit | None = None) -> dict[int, float]:
    share = 0.5 if config.graph.sublattice else 1.0  # the charge r empties half of each
    return {site: share * prod(shape) for site, shape in site_shapes(config, circuit).items()}


def parity_memory(config: Config, device: type[Device], threads: int) -> int:
    shapes = site_shapes(config)
    legs = [size for shape in shapes.values() for size in shape]
    grams_and_maps = 24 * sum(size**2 for size in legs)  # mostly in float64
    return shelf_bytes(config, device, threads, shapes) + grams_and_maps + 25_000 * len(shapes)


def shelf_bytes(config: Config, device: type[Device], threads: int, sites: Iterable[int]) -> int:
    """For a rank that holds these sites: their tensors, its workspace, and the factorisation of a bond."""
    every_half = half_sizes(config)
    halves = [every_half[site] for site in sites]
    largest, degree = _UNEVEN * max(halves, default=0), config.graph.max_degree
    block = 4 * largest / 2**degree if config.graph.sublattice else largest  # twice the average
    longest = max((size for shape in site_shapes(config).values() for size in shape), default=1)
    if device.kind == "gpu":
        passing = max(3 * min(block, 4 * device.tile), 0.75 * largest)  # products on their way, or the field's squares
        elements = 2 * _UNEVEN * sum(halves) + largest + passing
    else:
        own_workspaces = threads * min(largest, SMALL_SITE / 2)
        tile = block if degree < 3 else 2 * block / longest
        elements = 2.002 * sum(halves) + max(largest, own_workspaces) + 3 * threads * tile
    return int(np.dtype(config.dtype).itemsize * elements) + 400 * threads * longest**2


def compiles_kernels(config: Config, device: type[Device]) -> bool:
    """Whether a site can grow large enough for that."""
    if device.kind == "gpu":
        return False
    shapes = site_shapes(config)
    return any(2.1 * size >= WORTH_COMPILING and len(shapes[site]) > 2 for site, size in half_sizes(config).items())
