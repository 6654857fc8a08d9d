"""Boundary-MPS contraction of a pinned network whose sites lie on a square grid.

Legs are u, l, r, d (up, left, right, down) on a site, and a, b for the bonds of the old MPS, x, y for the new one.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from math import prod

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.kernels import view
from mpisim.devices.networks import network_kernels
from mpisim.devices.networks.plain import Charged, NetworkKernels
from mpisim.measure.pinned.grid import grid_of
from mpisim.model.network import Network

Row = list[Array]
Sites = list[Charged]


@dataclass
class Boundary:
    mps: Row  # [a, d, b]
    logs: list[Array]  # of the factors that were taken out of it


def boundary_mps(device: Device, network: Network, dimension: int, weighted: bool = False) -> float:
    """Two boundaries of bond dimension `dimension` close in on the middle row. A mirror makes them equal."""
    grid, kernels = grid_of(network.orbits), network_kernels(device, network.may_compile)
    rows, metrics = grid.rows(device, network), grid.metrics(device, network) if weighted else None
    middle = len(rows) // 2
    top = bottom = descend(kernels, rows, metrics, middle, dimension)[-1]
    if len(rows) % 2 == 0 or not grid.has_mirror:
        bottom = ascend(kernels, rows, metrics, len(rows) - 1 - middle, dimension)[-1]

    logs = top.logs + bottom.logs
    left = device.xp.ones((1, 1, 1), top.mps[0].dtype)
    for upper, site, lower in zip(top.mps, rows[middle], bottom.mps):
        left = rescaled(device.xp, pass_column(kernels, left, upper, site, lower), logs)
    return signed_exp(device, left.astype(np.float64), logs, network.log_scale)


def descend(
    kernels: NetworkKernels, rows: list[Sites], metrics: list[Row] | None, count: int, dimension: int
) -> list[Boundary]:
    """The boundary above each row, from the first to the one after `count` rows. It is fitted in the metrics."""
    boundaries = [Boundary([kernels.device.xp.ones((1, 1, 1), site.tensor.dtype) for site in rows[0]], [])]
    for index, row in enumerate(rows[:count]):
        above, logs = boundaries[-1].mps, list(boundaries[-1].logs)
        mps = _fit(kernels, above, row, metrics[index] if metrics else None, dimension, logs)
        boundaries.append(Boundary(mps, logs))
    return boundaries


def ascend(
    kernels: NetworkKernels, rows: list[Sites], metrics: list[Row] | None, count: int, dimension: int
) -> list[Boundary]:
    """The same from below."""
    flipped = [[site.transpose(3, 1, 2, 0) for site in row] for row in reversed(rows)]
    return descend(kernels, flipped, metrics and metrics[::-1], count, dimension)


def pass_column(kernels: NetworkKernels, left: Array, upper: Array, site: Charged, lower: Array) -> Array:
    """[x, l, a]·[a, u, b]·[u, l, r, d]·[x, d, y] -> [y, r, b]"""
    passed = lower.reshape(-1, lower.shape[2]).T @ kernels.absorb(left, upper, site)
    return passed.reshape(len(passed), site.tensor.shape[2], -1)


def rescaled(xp: Array, tensor: Array, logs: list[Array]) -> Array:
    """The tensor with a largest entry of 1. The factor taken out is added to `logs`."""
    scale = xp.abs(tensor).max() + 1e-30
    logs.append(xp.log(scale.astype(np.float64)))
    return tensor / scale


def signed_exp(device: Device, factors: Array, logs: list[Array], log_scale: float) -> float:
    """The product of `factors` and of all that was taken out on the way."""
    numbers, *taken = device.all_to_host([factors, *logs])
    if not numbers.all():
        return 0.0
    log = log_scale + np.sum(taken) + np.log(np.abs(numbers)).sum()
    return float(np.sign(numbers).prod() * np.exp(min(700.0, log)))


def _fit(kernels: NetworkKernels, mps: Row, row: Sites, metrics: Row | None, dimension: int, logs: list[Array]) -> Row:
    """The MPS closest to `mps` times `row`, by a one-site sweep there and back from a seeded random start."""
    xp, count = kernels.device.xp, len(row)
    one = xp.ones((1, 1, 1), mps[0].dtype)
    ahead = [*_random_start(kernels.device, mps, row, dimension), one]
    for returning in (False, True):
        if returning:  # the way back is the way forth on the mirrored row
            mps = [tensor.transpose(2, 1, 0) for tensor in reversed(mps)]
            row = [site.transpose(0, 2, 1, 3) for site in reversed(row)]
            metrics = metrics and metrics[::-1]
        fitted, behind = [], [one]
        norms: list[Array] = []
        for j in range(count):
            joined = kernels.absorb(behind[-1], mps[j], row[j])  # (x, d), (r, b)
            shape = (len(behind[-1]), row[j].tensor.shape[3], -1)
            if metrics:
                joined = (joined.reshape(shape) * metrics[j][:, None]).reshape(joined.shape)
            tensor = joined @ ahead[j].reshape(len(ahead[j]), -1).T  # (x, d), y
            if j == count - 1:
                tensor = rescaled(xp, tensor, norms)
            else:
                tensor = xp.linalg.qr(tensor)[0]
                passed = rescaled(xp, tensor.T @ joined, norms)  # y, (r, b)
                behind.append(passed.reshape(len(passed), row[j].tensor.shape[2], -1))
            fitted.append(tensor.reshape(shape) / metrics[j][:, None] if metrics else tensor.reshape(shape))
        ahead = behind[::-1]
    logs += norms
    return [tensor.transpose(2, 1, 0) for tensor in reversed(fitted)]


def _random_start(device: Device, mps: Row, row: Sites, dimension: int) -> Row:
    """[x, l, a] before each column but the first."""
    down, shapes = [site.tensor.shape[3] for site in row], []
    for j in range(1, len(row)):
        old = (row[j].tensor.shape[1], len(mps[j]))
        shapes.append((min(dimension, prod(down[:j]), prod(down[j:]), prod(old)), *old))
    starts = list(accumulate(map(prod, shapes), initial=0))
    numbers = device.to_device(_normal_numbers(starts[-1].bit_length(), mps[0].dtype)[: starts[-1]])
    return [view(numbers, shape, start) for shape, start in zip(shapes, starts)]


@lru_cache(maxsize=32)
def _normal_numbers(bits: int, dtype: np.dtype) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(2**bits).astype(dtype)
