"""The sizes of the parity engine's buffers, and its peak memory."""

from math import prod

import numpy as np

from mpisim.devices import Device
from mpisim.engines.networks.bonds import operator_size, site_shapes
from mpisim.engines.networks.parity.part import SMALL_SITE
from mpisim.engines.networks.parity.site import SMALLEST_COMPILED
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.model.gates import Circuit

_UNEVEN = 1.012  # unequal numbers of states in the two grades make one half larger, and the other as much smaller
_SITE_OBJECT_BYTES = 40_000
_WORTH_COMPILING = 2**18  # elements of a full operator; a smaller one would not win back the time to load Numba


def first_capacities(settings: NetworkSettings, circuit: Circuit, device: type[Device]) -> dict[int, int]:
    """Elements to allocate for either half of each stored site. A host backs only the pages that are written."""
    if settings.cutoff == "auto" and device.kind == "gpu":  # few bonds will fill, so the buffers grow on demand
        return {}
    return {site: int(_UNEVEN * size) + 1 for site, size in half_sizes(settings, circuit).items()}


def half_sizes(settings: NetworkSettings, circuit: Circuit | None = None) -> dict[int, float]:
    """The elements that either half of each stored site can come to have."""
    share = 0.5 if settings.graph.sublattice else 1.0  # the charge r empties half of each
    return {site: share * prod(shape) for site, shape in site_shapes(settings, circuit).items()}


def parity_memory(settings: NetworkSettings, device: type[Device], threads: int) -> int:
    workspace = workspace_bytes(settings, device, threads, max(half_sizes(settings).values()))
    return sum(site_bytes(settings, device).values()) + workspace + matrix_bytes(settings)


def site_bytes(settings: NetworkSettings, device: type[Device]) -> dict[int, int]:
    per_element = np.dtype(settings.dtype).itemsize * (_UNEVEN if device.kind == "gpu" else 1.001)
    return {site: int(2 * half * per_element) + _SITE_OBJECT_BYTES for site, half in half_sizes(settings).items()}


def workspace_bytes(settings: NetworkSettings, device: type[Device], threads: int, half: float) -> int:
    """The scratch memory for sites whose halves have at most `half` elements, and for factoring a bond."""
    half, degree = _UNEVEN * half, settings.graph.max_degree
    block = 4 * half / 2**degree if settings.graph.sublattice else half  # twice the average
    longest = max((size for shape in site_shapes(settings).values() for size in shape), default=1)
    if device.kind == "gpu":  # products on their way, partial Gram matrices, or the squares that the field leaves
        elements = half + max(3 * min(block, 4 * device.tile), block, min(0.75 * half, 4 * device.tile))
    else:
        slab = block if degree < 3 else 2 * block / longest
        elements = max(half, threads * min(half, SMALL_SITE / 2)) + 3 * threads * slab
    return int(np.dtype(settings.dtype).itemsize * elements) + 400 * threads * longest**2


def matrix_bytes(settings: NetworkSettings) -> int:
    """The Gram matrices and maps of all bonds, which are mostly in float64."""
    return 40 * sum(size**2 for shape in site_shapes(settings).values() for size in shape)


def may_compile(settings: NetworkSettings) -> bool:
    """Whether the run uses compiled kernels. They round differently, so this must not depend on its length."""
    return settings.graph.max_degree > 2 and operator_size(settings) >= _WORTH_COMPILING


def compiles_kernels(settings: NetworkSettings, device: type[Device]) -> bool:
    is_allowed = device.kind == "cpu" and may_compile(settings)
    return is_allowed and 2.1 * max(half_sizes(settings).values()) >= SMALLEST_COMPILED
