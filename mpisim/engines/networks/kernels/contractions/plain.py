"""What each kernel does, in array operations. The compiled form must give the same."""

from collections.abc import Sequence
from typing import NamedTuple

from mpisim.devices.base import Array, Device
from mpisim.engines.networks.kernels.contractions.two_layers import LayeredSite, TwoLayers
from mpisim.engines.networks.kernels.tensors import Charged, product, rescale

Row = list[Array]
Sites = list[Charged]


class Boundary(NamedTuple):
    mps: Row  # [a, d, b]
    log: Array  # of the factor that was taken out of it


class Passed(NamedTuple):
    """All the columns so far of a row between two boundaries: exp(log) times a tensor whose largest entry is 1."""

    tensor: Array
    log: Array


class NetworkKernels:
    """Legs are u, l, r, d on a site, a, b for the bonds of the boundary above it, and x, y for those below."""

    def __init__(self, device: Device) -> None:
        self.device = device

    def two_layers(self, sites: Sequence[LayeredSite], messages: Sequence[Array]) -> TwoLayers:
        return TwoLayers(self.device, sites, messages)

    def pass_row(self, left: Passed, uppers: Row, sites: Sites, lowers: Row) -> list[Passed]:
        """`left`, and the same after each column: [l, a, x]·[a, u, b]·[u, l, r, d]·[x, d, y] -> [r, b, y]."""
        passed = [left]
        for upper, site, lower in zip(uppers, sites, lowers):
            tensor, log = self._closed(self._absorbed(passed[-1].tensor, upper, site.tensor), lower, upper.shape[2])
            passed.append(Passed(tensor, passed[-1].log + log))
        return passed

    def fit_row(self, uppers: Row, sites: Sites, metrics: Row, starts: Row) -> Boundary:
        """The MPS closest to the boundary times the row, in a metric [d, 1] for each column.

        It is a one-site sweep there and back. `starts` [r, b, y] stand for what lies beyond each inner bond.
        """
        _, passed = self._sweep(uppers, sites, metrics, starts)
        fitted, _ = self._sweep(mirrored(uppers), mirrored_sites(sites), metrics[::-1], passed[::-1])
        return Boundary(mirrored(fitted.mps), fitted.log)

    def _sweep(self, uppers: Row, sites: Sites, metrics: Row, rights: Row) -> tuple[Boundary, Row]:
        """Fits the MPS from left to right. It also returns what lies before each inner bond."""
        one = self.device.xp.ones((1, 1, 1), uppers[0].dtype)
        fitted, lefts, log = [], [one], 0.0
        for upper, site, right, metric in zip(uppers, sites, [*rights, one], metrics):
            lower, passed = self._fit_column(lefts[-1], upper, site.tensor, right, metric)
            fitted.append(lower)
            lefts.append(passed.tensor)
            log = log + passed.log
        fitted[-1] *= lefts[-1]  # the sign of the whole
        return Boundary(fitted, log), lefts[1:-1]

    def _fit_column(self, left: Array, upper: Array, site: Array, right: Array, metric: Array) -> tuple[Array, Passed]:
        """The `lower` that best suits `right`, orthonormal in the metric; and the column with it."""
        joined, shape = self._absorbed(left, upper, site), (left.shape[2], len(metric), -1)
        best = (joined @ right.reshape(-1, right.shape[2])).reshape(shape) * metric
        lower = self.device.xp.linalg.qr(best.reshape(len(joined), -1))[0].reshape(shape)
        return lower / metric, self._closed(joined, lower * metric, upper.shape[2])

    def _absorbed(self, left: Array, upper: Array, site: Array) -> Array:
        """[l, a, x]·[a, u, b]·[u, l, r, d] -> [(x, d), (r, b)]

        The site is by far the largest, so its legs keep the order that they have in memory, where that is possible.
        """
        (l_size, a, x), (_, u_size, b) = left.shape, upper.shape
        in_memory = sorted(range(4), key=lambda leg: -site.strides[leg])
        closed, opened = [leg for leg in in_memory if leg < 2], [leg for leg in in_memory if leg >= 2]
        if in_memory[-1] in opened:
            matrix = site.transpose(*closed, *opened).reshape(u_size * l_size, -1).T
        else:
            matrix = site.transpose(*opened, *closed).reshape(-1, u_size * l_size)
        joined = (left.transpose(2, 0, 1).reshape(-1, a) @ upper.reshape(a, -1)).reshape(x, l_size, u_size, b)
        joined = joined.transpose(*(2 - leg for leg in closed), 0, 3).reshape(-1, x * b)  # (u and l), (x, b)
        absorbed = product(self.device, matrix, joined).reshape(*(site.shape[leg] for leg in opened), x, b)
        return absorbed.transpose(2, opened.index(3), opened.index(2), 3).reshape(x * site.shape[3], -1)

    def _closed(self, joined: Array, lower: Array, b: int) -> Passed:
        passed = joined.T @ lower.reshape(len(joined), -1)
        log = rescale(self.device.xp, passed)
        return Passed(passed.reshape(-1, b, passed.shape[1]), log)


def mirrored(mps: Row) -> Row:
    return [tensor.transpose(2, 1, 0) for tensor in reversed(mps)]


def mirrored_sites(sites: Sites) -> Sites:
    return [site.transpose(0, 2, 1, 3) for site in reversed(sites)]
