"""Boundary-MPS contraction of a pinned network whose sites lie on a square grid.

All rows above a cut are held as one matrix-product state (MPS) with D states on each bond. It takes in one row after
another, and is fitted back to D each time. Legs are named as in `NetworkKernels`.
"""

from functools import lru_cache
from itertools import accumulate
from math import prod

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.buffers import view
from mpisim.engines.networks.kernels.contractions import network_kernels
from mpisim.engines.networks.kernels.contractions.plain import Boundary, NetworkKernels, Passed, Row, Sites
from mpisim.engines.networks.measure.pinned.grid import grid_of
from mpisim.engines.networks.network import Network

Rows = list[Sites]


def boundary_mps(network: Network, dimension: int, weighted: bool = False) -> float:
    """Contracts the network by two boundaries that close in on the middle row. A mirror makes them equal."""
    device = network.device
    grid, kernels = grid_of(network.orbits), network_kernels(device, network.may_compile)
    rows, metrics = grid.rows(network), grid.metrics(network, weighted)
    middle = len(rows) // 2
    top = bottom = descend(kernels, rows, metrics, middle, dimension)[-1]
    if len(rows) % 2 == 0 or not grid.has_mirror:
        bottom = ascend(kernels, rows, metrics, len(rows) - 1 - middle, dimension)[-1]

    edge = Passed(device.xp.ones((1, 1, 1), top.mps[0].dtype), top.log + bottom.log)
    whole = kernels.pass_row(edge, top.mps, rows[middle], bottom.mps)[-1]
    return signed_exp(device, whole.tensor, whole.log, network.log_scale)


def descend(kernels: NetworkKernels, rows: Rows, metrics: list[Row], count: int, dimension: int) -> list[Boundary]:
    """The boundary above each row, from the first to the one after `count` rows. It is fitted in the metrics."""
    one = kernels.device.xp.ones((1, 1, 1), rows[0][0].tensor.dtype)
    boundaries = [Boundary([one] * len(rows[0]), 0.0)]
    for row, below in zip(rows[:count], metrics):
        above = boundaries[-1]
        fitted = kernels.fit_row(above.mps, row, below, _random_start(kernels.device, above.mps, row, dimension))
        boundaries.append(Boundary(fitted.mps, above.log + fitted.log))
    return boundaries


def ascend(kernels: NetworkKernels, rows: Rows, metrics: list[Row], count: int, dimension: int) -> list[Boundary]:
    """The boundary below each row, from the last upwards, found as in `descend`."""
    flipped = [[site.transpose(3, 1, 2, 0) for site in row] for row in rows[::-1][: count + 1]]
    return descend(kernels, flipped, metrics[::-1], count, dimension)


def signed_exp(device: Device, factor: Array, log: Array, log_scale: float) -> float:
    """A tensor of one entry, times all that was taken out on the way."""
    on_host = device.all_to_host([factor.astype(np.float64), log + device.xp.zeros((), np.float64)])
    number, taken = (array.item() for array in on_host)
    if not number:
        return 0.0
    return float(np.sign(number) * np.exp(min(700.0, log_scale + taken + np.log(abs(number)))))


def _random_start(device: Device, mps: Row, row: Sites, dimension: int) -> Row:
    """Seeded random tensors [l, a, x], one before each column but the first, from which the fit starts."""
    down, shapes = [site.tensor.shape[3] for site in row], []
    for j in range(1, len(row)):
        old = (row[j].tensor.shape[1], len(mps[j]))
        shapes.append((min(dimension, prod(down[:j]), prod(down[j:]), prod(old)), *old))
    starts = list(accumulate(map(prod, shapes), initial=0))
    numbers = device.to_device(_normal_numbers(starts[-1].bit_length(), mps[0].dtype)[: starts[-1]])
    return [view(numbers, shape, start).transpose(1, 2, 0) for shape, start in zip(shapes, starts)]


@lru_cache(maxsize=32)
def _normal_numbers(bits: int, dtype: np.dtype) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(2**bits).astype(dtype)
