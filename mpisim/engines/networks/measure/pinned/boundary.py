"""Boundary-MPS contraction of a pinned network whose sites lie on a square grid.

All rows above a cut are held as one matrix-product state (MPS) with D states on each bond. It takes in one row after
another, and is fitted back to D each time. Legs are named as in `NetworkKernels`.
"""

from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.buffers import view
from mpisim.engines.networks.kernels.contractions import network_kernels
from mpisim.engines.networks.kernels.contractions.plain import Charged, NetworkKernels
from mpisim.engines.networks.measure.pinned.grid import grid_of
from mpisim.engines.networks.network import Network

Row = list[Array]
Sites = list[Charged]
Rows = list[Sites]


class Boundary(NamedTuple):
    mps: Row  # [a, d, b]
    log: Array  # of the factor that was taken out of it


def boundary_mps(network: Network, dimension: int, weighted: bool = False) -> float:
    """Contracts the network by two boundaries that close in on the middle row. A mirror makes them equal."""
    device = network.device
    grid, kernels = grid_of(network.orbits), network_kernels(device, network.may_compile)
    rows, metrics = grid.rows(network), grid.metrics(network, weighted)
    middle = len(rows) // 2
    top = bottom = descend(kernels, rows, metrics, middle, dimension)[-1]
    if len(rows) % 2 == 0 or not grid.has_mirror:
        bottom = ascend(kernels, rows, metrics, len(rows) - 1 - middle, dimension)[-1]

    left, log = device.xp.ones((1, 1, 1), top.mps[0].dtype), top.log + bottom.log
    for upper, site, lower in zip(top.mps, rows[middle], bottom.mps):
        left, taken = kernels.pass_column(left, upper, site, lower)
        log = log + taken
    return signed_exp(device, left, log, network.log_scale)


def descend(kernels: NetworkKernels, rows: Rows, metrics: list[Row], count: int, dimension: int) -> list[Boundary]:
    """The boundary above each row, from the first to the one after `count` rows. It is fitted in the metrics."""
    one = kernels.device.xp.ones((1, 1, 1), rows[0][0].tensor.dtype)
    boundaries = [Boundary([one] * len(rows[0]), 0.0)]
    for row, below in zip(rows[:count], metrics):
        boundaries.append(_fit(kernels, boundaries[-1], row, below, dimension))
    return boundaries


def ascend(kernels: NetworkKernels, rows: Rows, metrics: list[Row], count: int, dimension: int) -> list[Boundary]:
    """The boundary below each row, from the last upwards, found as in `descend`."""
    flipped = [[site.transpose(3, 1, 2, 0) for site in row] for row in reversed(rows)]
    return descend(kernels, flipped, metrics[::-1], count, dimension)


def signed_exp(device: Device, factor: Array, log: Array, log_scale: float) -> float:
    """A tensor of one entry, times all that was taken out on the way."""
    on_host = device.all_to_host([factor.astype(np.float64), log + device.xp.zeros((), np.float64)])
    number, taken = (array.item() for array in on_host)
    if not number:
        return 0.0
    return float(np.sign(number) * np.exp(min(700.0, log_scale + taken + np.log(abs(number)))))


def _fit(kernels: NetworkKernels, above: Boundary, row: Sites, metrics: Row, dimension: int) -> Boundary:
    """The MPS closest to the boundary times the row, by a one-site sweep there and back from a seeded random start."""
    start = _random_start(kernels.device, above.mps, row, dimension)
    _, passed = _sweep(kernels, above.mps, row, metrics, start)
    mirrored_row = [site.transpose(0, 2, 1, 3) for site in reversed(row)]
    fitted, _ = _sweep(kernels, _mirrored(above.mps), mirrored_row, metrics[::-1], passed[::-1])
    return Boundary(_mirrored(fitted.mps), above.log + fitted.log)


def _sweep(kernels: NetworkKernels, mps: Row, row: Sites, metrics: Row, rights: Row) -> tuple[Boundary, Row]:
    """Fits the MPS from left to right. `rights` lie beyond each inner bond; it also returns what lies before each."""
    one = kernels.device.xp.ones((1, 1, 1), mps[0].dtype)
    fitted, lefts, log = [], [one], 0.0
    for upper, site, right, metric in zip(mps, row, [*rights, one], metrics):
        lower, passed = kernels.fit_column(lefts[-1], upper, site, right, metric)
        fitted.append(lower)
        lefts.append(passed.tensor)
        log = log + passed.log
    fitted[-1] *= lefts[-1]  # the sign of the whole
    return Boundary(fitted, log), lefts[1:-1]


def _mirrored(mps: Row) -> Row:
    return [tensor.transpose(2, 1, 0) for tensor in reversed(mps)]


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
