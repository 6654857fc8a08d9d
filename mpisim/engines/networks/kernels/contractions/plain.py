"""What each kernel does, in array operations. The compiled form must give the same."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from mpisim.devices.base import Array, Device
from mpisim.engines.networks.kernels.tensors import cycle_legs, product, rescale, scale_legs


class Join(Protocol):
    def __call__(self, arriving: Sequence[Array], legs: tuple[int, ...], split: bool = False) -> Array:
        """Closes the Pauli leg, and all legs but `legs` with the messages that arrive on them.

        It gives [part, (ket state, bra state) on each of `legs`]. With `split`, I is a part and X, Y and Z another.
        """


class Charged(NamedTuple):
    """A tensor, and the sector of each state on its last legs.

    Without a Pauli axis, the XOR of the sectors is the same for every entry that is not zero.
    """

    tensor: Array
    sectors: Sequence[np.ndarray]

    def transpose(self, *legs: int) -> "Charged":
        return Charged(self.tensor.transpose(legs), [self.sectors[leg] for leg in legs])


class Passed(NamedTuple):
    """All the columns so far of a row between two boundaries: exp(log) times a tensor whose largest entry is 1."""

    tensor: Array
    log: Array


class NetworkKernels:
    """Legs are u, l, r, d on a site, a, b for the bonds of the boundary above it, and x, y for those below."""

    def __init__(self, device: Device) -> None:
        self.device = device

    def pass_column(self, left: Array, upper: Array, site: Charged, lower: Array) -> Passed:
        """Takes one more column of a row into `left`: [l, a, x]·[a, u, b]·[u, l, r, d]·[x, d, y] -> [r, b, y]."""
        return self._closed(self._absorbed(left, upper, site.tensor), lower, upper.shape[2])

    def fit_column(self, left: Array, upper: Array, site: Charged, right: Array, metric: Array) -> tuple[Array, Passed]:
        """The `lower` that best suits `right` [r, b, y], orthonormal in a metric [d, 1]; and the column with it."""
        joined, shape = self._absorbed(left, upper, site.tensor), (left.shape[2], len(metric), -1)
        best = (joined @ right.reshape(-1, right.shape[2])).reshape(shape) * metric
        lower = self.device.xp.linalg.qr(best.reshape(len(joined), -1))[0].reshape(shape)
        return lower / metric, self._closed(joined, lower * metric, upper.shape[2])

    def joiner(self, ket: Charged, bra: Charged) -> Join:
        """Returns the function that contracts the two layers of a site, each given as [Pauli, legs]."""
        signs = self._parity_signs(ket, bra) if len(ket.tensor) == 2 else []

        def join(arriving: Sequence[Array], legs: tuple[int, ...], split: bool = False) -> Array:
            joined = _joined(self.device, ket.tensor, bra.tensor, arriving, legs, split)
            return _unfolded(joined, [signs[leg] for leg in legs]) if signs and legs else joined

        return join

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

    def _parity_signs(self, ket: Charged, bra: Charged) -> list[Array]:
        """On each leg, -1 for the pairs of states whose parities differ."""
        differences = [paired_sectors(*both) >> 1 for both in zip(ket.sectors, bra.sectors)]
        return self.device.all_to_device([(1 - 2 * own).astype(ket.tensor.dtype) for own in differences])


def paired_sectors(ket: np.ndarray, bra: np.ndarray) -> np.ndarray:
    """The sector of each pair (ket state, bra state), in the order of a flattened matrix."""
    return (ket[:, None] ^ bra).ravel()


def _joined(
    device: Device, ket: Array, bra: Array, arriving: Sequence[Array], legs: Sequence[int], split: bool
) -> Array:
    opened = [1 + leg for leg in legs]
    closed = [axis for axis in range(1, ket.ndim) if axis not in opened]
    ket_shape, bra_shape = ([layer.shape[axis] for axis in opened] for layer in (ket, bra))
    upper = cycle_legs(device, ket.transpose(0, *opened, *closed), [arriving[axis - 1] for axis in closed])
    upper = upper.reshape(-1, len(ket), prod(ket_shape))  # closed legs, Pauli, open legs
    lower = bra.transpose(*closed, 0, *opened).reshape(-1, len(bra), prod(bra_shape))
    if split:
        joined = device.xp.stack([_rows(upper[:, part]).T @ _rows(lower[:, part]) for part in np.s_[:1, 1:]])
    else:
        joined = _rows(upper).T @ _rows(lower)
    in_pairs = [1 + leg + layer for leg in range(len(legs)) for layer in (0, len(legs))]
    joined = joined.reshape(-1, *ket_shape, *bra_shape).transpose(0, *in_pairs)
    return joined.reshape(-1, *(a * b for a, b in zip(ket_shape, bra_shape)))


def _rows(tensor: Array) -> Array:
    return tensor.reshape(-1, tensor.shape[-1])


def _unfolded(joined: Array, signs: Sequence[Array]) -> Array:
    """Folded layers also meet where their parities differ. This removes those entries."""
    flipped = joined * 0.5
    scale_legs(flipped, signs)
    flipped += joined * 0.5
    return flipped
