"""Boundary-MPS contraction of a pinned network whose sites lie on a square grid.

Legs are u, l, r, d (up, left, right, down) on a site, and a, b for the bonds of the old MPS, x, y for the new one.
"""

from math import prod

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.kernels import product
from mpisim.model.network import Network

Row = list[Array]


def boundary_mps(device: Device, network: Network, dimension: int) -> float:
    """Two boundaries of bond dimension `dimension` close in on the middle row. A mirror makes them equal."""
    rows = _rows(device, network)
    middle = len(rows) // 2
    above, below = rows[:middle], [[site.transpose(3, 1, 2, 0) for site in row] for row in rows[:middle:-1]]
    halves = [above] if len(above) == len(below) and _has_mirror(network) else [above, below]
    edge = [device.xp.ones((1, 1, 1), site.dtype) for site in rows[0]]
    boundaries = [_descend(device, edge, half, dimension) for half in halves]
    (top, top_logs), (bottom, bottom_logs) = boundaries[0], boundaries[-1]

    xp, logs = device.xp, top_logs + bottom_logs
    left = edge[0]
    for upper, site, lower in zip(top, rows[middle], bottom):
        left = rescaled(xp, xp.tensordot(lower, _absorb(device, left, upper, site), ((0, 1), (0, 1))), logs)  # y, r, b
    return signed_exp(device, left.astype(np.float64), logs, network.log_scale)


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


def _descend(device: Device, mps: Row, rows: list[Row], dimension: int) -> tuple[Row, list[Array]]:
    logs: list[Array] = []
    for row in rows:
        mps = _fit(device, mps, row, dimension, logs)
    return mps, logs


def _fit(device: Device, mps: Row, row: Row, dimension: int, logs: list[Array]) -> Row:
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
        fitted, behind = [], [one]
        norms: list[Array] = []
        for j in range(count):
            joined = _absorb(device, behind[-1], mps[j], row[j])  # x, d, r, b
            tensor = xp.tensordot(joined, ahead[j], ((2, 3), (1, 2)))  # x, d, y
            if j == count - 1:
                fitted.append(rescaled(xp, tensor, norms))
            else:
                isometry = xp.linalg.qr(tensor.reshape(-1, tensor.shape[2]))[0]
                fitted.append(isometry.reshape(*tensor.shape[:2], -1))
                behind.append(rescaled(xp, xp.tensordot(fitted[-1], joined, ((0, 1), (0, 1))), norms))  # y, r, b
        ahead = behind[::-1]
    logs += norms
    return [tensor.transpose(2, 1, 0) for tensor in reversed(fitted)]


def _absorb(device: Device, left: Array, upper: Array, site: Array) -> Array:
    """[x, l, a]·[a, u, b]·[u, l, r, d] -> [x, d, r, b]"""
    joined = device.xp.tensordot(left, upper, (2, 0)).transpose(0, 3, 2, 1)  # x, b, u, l
    pairs = site.shape[0] * site.shape[1]
    absorbed = product(device, joined.reshape(-1, pairs), site.reshape(pairs, -1))
    return absorbed.reshape(*joined.shape[:2], *site.shape[2:]).transpose(0, 3, 2, 1)


def _rows(device: Device, network: Network) -> list[Row]:
    """[u, l, r, d] for every cell. A missing bond has dimension 1, and a missing site is the number 1."""
    lattice = network.orbits.lattice
    cells = lattice.cells or ()
    one = device.xp.ones((1, 1, 1, 1), next(iter(network.tensors.values())).dtype)
    rows = [[one] * (max(c for _, c in cells) + 1) for _ in range(cells[-1][0] + 1)]
    for site, (r, c) in enumerate(cells):
        tensor = network.tensor(site)
        sizes = {cells[neighbour]: size for neighbour, size in zip(lattice.neighbours[site], tensor.shape)}
        rows[r][c] = tensor.reshape([sizes.get(cell, 1) for cell in ((r - 1, c), (r, c - 1), (r, c + 1), (r + 1, c))])
    return rows


def _has_mirror(network: Network) -> bool:
    cells = network.orbits.lattice.cells or ()
    last_row = cells[-1][0]
    return any(all(cells[image] == (last_row - r, c) for image, (r, c) in zip(g, cells)) for g in network.orbits.group)
