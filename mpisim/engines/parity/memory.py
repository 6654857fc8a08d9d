"""The sizes of the parity engine's buffers, and its peak memory."""

from math import prod

import numpy as np

from mpisim.devices import Device
from mpisim.engines.bonds import site_shapes
from mpisim.model.gates import Circuit
from mpisim.settings.config import Config

_UNEVEN = 1.012  # unequal numbers of states in the two grades make one half larger, and the other as much smaller


def half_capacities(config: Config, circuit: Circuit | None = None) -> dict[int, int]:
    """Elements in the buffer of either half of each stored site."""
    return {site: int(_UNEVEN * size) + 1 for site, size in _half_sizes(config, circuit).items()}


def parity_memory(config: Config, device: type[Device], threads: int) -> int:
    shapes = site_shapes(config).values()
    legs, degree = [size for shape in shapes for size in shape] or [1], config.graph.max_degree
    halves = half_capacities(config).values()
    # A host backs only the pages that are written.
    state = 2 * (sum(halves) if device.kind == "gpu" else 1.001 * sum(_half_sizes(config).values()))
    block = 4 * max(halves) // 2**degree if config.graph.sublattice else max(halves)  # twice the average
    tile = block if degree < 3 or block <= 4 * device.tile else max(device.tile, 2 * block // max(legs))
    tensors = state + max(halves) + 3 * tile * (threads if device.kind == "cpu" else 1)
    if config.reweight < 1:  # a signed copy of a block
        tensors += block * (threads if device.kind == "cpu" else 1)
    grams_and_maps = 40 * sum(size**2 for size in legs) + 400 * threads * max(legs) ** 2  # mostly in float64
    return int(np.dtype(config.dtype).itemsize * tensors) + grams_and_maps + 25_000 * len(shapes)


def _half_sizes(config: Config, circuit: Circuit | None = None) -> dict[int, float]:
    share = 0.5 if config.graph.sublattice else 1.0  # the charge r empties half of each
    return {site: share * prod(shape) for site, shape in site_shapes(config, circuit).items()}
