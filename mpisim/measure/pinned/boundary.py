"""Boundary-MPS contraction of a pinned network whose sites lie on a square grid.

Legs are u, l, r, d (up, left, right, down) on a site, and a, b for the bonds of the old MPS, x, y for the new one.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.kernels import product
from mpisim.measure.pinned.grid import Grid
from mpisim.model.network import Network

Row = list[Array]


@dataclass
class Boundary:
    mps: Row  # [a, d, b]
    logs: list[Array]  # of the factors that were taken out of it


def boundary_mps(device: Device, network: Network, dimension: int, weighted: bool = False) -> float:
    """Two boundaries of bond dimension `dimension` close in on the middle row. A mirror makes them equal."""
    grid = Grid(network.orbits)
    rows, metrics = grid.rows(device, network), grid.metrics(device, network) if weighted else None
    middle = len(rows) // 2
    top = bottom = descend(device, rows, metrics, middle, dimension)[-1]
    if len(rows) % 2 == 0 or not grid.has_mirror:
        bottom = ascend(device, rows, metrics, len(rows) - 1 - middle, dimension)[-1]

    logs = top.logs + bottom.logs
    left = device.xp.ones((1, 1, 1), rows[0][0].dtype)
    for upper, site, lower in zip(top.mps, rows[middle], bottom.mps):
        left = rescaled(device.xp, pass_column(device, left, upper, site, lower), logs)
    return signed_exp(device, left.astype(np.float64), logs, network.log_scale)


def descend(device: Device, rows: list[Row], metrics: list[Row] | None, count: int, dimension: int) -> list[Boundary]:
    """The boundary above each row, from the first to the one after `count` rows. It is fitted in the metrics."""
    boundaries = [Boundary([device.xp.ones((1, 1, 1), site.dtype) for site in rows[0]], [])]
    for index, row in enumerate(rows[:count]):
        above, logs = boundaries[-1].mps, list(boundaries[-1].logs)
        mps = _fit(device, above, row, metrics[index] if metrics else None, dimension, logs)
        boundaries.append(Boundary(mps, logs))
    return boundaries


def ascend(device: Device, rows: list[Row], metrics: list[Row] | None, count: int, dimension: int) -> list[Boundary]:
    """The same from below."""
    flipped = [[site.transpose(3, 1, 2, 0) for site in row] for row in reversed(rows)]
    return descend(device, flipped, metrics and metrics[::-1], count, dimension)


def pass_column(device: Device, left: Array, upper: Array, site: Array, lower: Array) -> Array:
    """[x, l, a]·[a, u, b]·[u, l, r, d]·[x, d, y] -> [y, r, b]"""
    passed = lower.reshape(-1, lower.shape[2]).T @ _absorb(device, left, upper, site)
    return passed.reshape(len(passed), site.shape[2], -1)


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


def _fit(device: Device, mps: Row, row: Row, metrics: Row | None, dimension: int, logs: list[Array]) -> Row:
    """The MPS closest to `mps` times `row`, by a one-site sweep there and back from a seeded random start."""
    xp, count = device.xp, len(row)
    down = [site.shape[3] for site in row]
    bonds = [min(dimension, prod(down[:j]), prod(down[j:]), mps[j].shape[0] * row[j].shape[1]) for j in range(count)]
    random = np.random.default_rng(0)
    shapes = [(bonds[j], row[j].shape[1], mps[j].shape[0]) for j in range(1, count)]
    one = xp.ones((1, 1, 1), row[0].dtype)
    ahead = [*device.all_to_device([random.standard_normal(shape).astype(one.dtype) for shape in shapes]), one]
    for returning in (False, True):
        if returning:  # the way back is the way forth on the mirrored row
            mps = [tensor.transpose(2, 1, 0) for tensor in reversed(mps)]
            row = [site.transpose(0, 2, 1, 3) for site in reversed(row)]
            metrics = metrics and metrics[::-1]
        fitted, behind = [], [one]
        norms: list[Array] = []
        for j in range(count):
            joined = _absorb(device, behind[-1], mps[j], row[j])  # (x, d), (r, b)
            shape = (len(behind[-1]), row[j].shape[3], -1)
            if metrics:
                joined = (joined.reshape(shape) * metrics[j][:, None]).reshape(joined.shape)
            tensor = joined @ ahead[j].reshape(len(ahead[j]), -1).T  # (x, d), y
            if j == count - 1:
                tensor = rescaled(xp, tensor, norms)
            else:
                tensor = xp.linalg.qr(tensor)[0]
                passed = rescaled(xp, tensor.T @ joined, norms)  # y, (r, b)
                behind.append(passed.reshape(len(passed), row[j].shape[2], -1))
            fitted.append(tensor.reshape(shape) / metrics[j][:, None] if metrics else tensor.reshape(shape))
        ahead = behind[::-1]
    logs += norms
    return [tensor.transpose(2, 1, 0) for tensor in reversed(fitted)]


def _absorb(device: Device, left: Array, upper: Array, site: Array) -> Array:
    """[x, l, a]·[a, u, b]·[u, l, r, d] -> [(x, d), (r, b)]

    The site is by far the largest, so its legs keep the order that they have in memory, where that is possible.
    """
    (x, l_size, a), (_, u_size, b) = left.shape, upper.shape
    in_memory = sorted(range(4), key=lambda leg: -site.strides[leg])
    closed, opened = [leg for leg in in_memory if leg < 2], [leg for leg in in_memory if leg >= 2]
    if in_memory[-1] in opened:
        matrix = site.transpose(*closed, *opened).reshape(u_size * l_size, -1).T
    else:
        matrix = site.transpose(*opened, *closed).reshape(-1, u_size * l_size)
    joined = (left.reshape(-1, a) @ upper.reshape(a, -1)).reshape(x, l_size, u_size, b)
    joined = joined.transpose(*(2 - leg for leg in closed), 0, 3).reshape(-1, x * b)  # (u and l), (x, b)
    absorbed = product(device, matrix, joined).reshape(*(site.shape[leg] for leg in opened), x, b)  # r and d, x, b
    return absorbed.transpose(2, opened.index(3), opened.index(2), 3).reshape(x * site.shape[3], -1)
