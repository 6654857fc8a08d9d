"""The kernels on a CPU: they describe the legs to compiled loops, which skip the entries that charges forbid."""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import accumulate
from math import prod

import numpy as np

from mpisim.devices.base import Array
from mpisim.engines.networks.kernels.contractions.plain import Charged, Join, NetworkKernels, Passed
from mpisim.engines.networks.kernels.loops import boundaries, layers
from mpisim.engines.networks.kernels.loops.charges import ENTRY, Described

Steps = tuple[int, ...]

_PAULI_SECTORS = np.zeros(4, int)  # they are summed over, whatever their charge


class CompiledNetworkKernels(NetworkKernels):
    """The compiled form of the kernels. A tensor may be any transposition of a contiguous one."""

    def pass_column(self, left: Array, upper: Array, site: Charged, lower: Array) -> Passed:
        passed = np.empty((site.tensor.shape[2], upper.shape[2], lower.shape[2]), left.dtype)
        log = boundaries.close(passed.ravel(), _absorbed(left, upper, site), lower.ravel())
        return Passed(passed, log)

    def fit_column(self, left: Array, upper: Array, site: Charged, right: Array, metric: Array) -> tuple[Array, Passed]:
        joined = _absorbed(left, upper, site)
        kept = min(len(joined), right.shape[2])
        lower = np.empty((left.shape[2], len(metric), kept), left.dtype)
        passed = np.empty((*right.shape[:2], kept), left.dtype)
        room = (np.empty(len(joined) * right.shape[2], left.dtype), np.empty((kept + 1, len(joined))))
        log = boundaries.fit(lower.ravel(), passed.ravel(), joined, right.ravel(), metric.ravel(), *room)
        return lower, Passed(passed, log)

    def joiner(self, ket: Charged, bra: Charged) -> Join:
        described, dtype = (_layer(ket), _layer(bra)), ket.tensor.dtype
        shapes = list(zip(ket.tensor.shape[1:], bra.tensor.shape[1:]))
        longest, all_pairs = [max(shape) for shape in shapes], [prod(shape) for shape in shapes]
        room = len(ket.tensor) * prod(longest)

        def join(arriving: Sequence[Array], legs: tuple[int, ...], split: bool = False) -> Array:
            pairs, opened = [all_pairs[leg] for leg in legs], prod([longest[leg] for leg in legs])
            closed, axes = _axes(len(shapes), legs)
            out = np.zeros((1 + split, prod(pairs)), dtype)
            messages = np.concatenate([out[0, :0], *[arriving[leg] for leg in closed]], axis=None)
            tables = np.empty((3, max(room // opened, opened), ENTRY), int)
            ordered = np.empty((2, *described[0][1].shape), int)
            scratch = np.empty(2 * room + out.shape[1], dtype)
            layers.join(out, *described, axes, len(closed), messages, ordered, tables, scratch)
            return out.reshape(-1, *pairs)

        return join


def _absorbed(left: np.ndarray, upper: np.ndarray, charged: Charged) -> np.ndarray:
    (_, a, x), b, site = left.shape, upper.shape[2], charged.tensor
    u_size, l_size, r_size, d_size = site.shape
    legs = _legs(site, (0, a * x, b, r_size * b), (b, 0, 0, 0))  # with their steps in left or the result, and in upper
    out = np.empty((x * d_size, r_size * b), site.dtype)
    tables = np.empty((3, max(u_size * l_size, r_size * d_size), ENTRY), int)
    scratch = np.empty((u_size * l_size + r_size * d_size) * x * b + site.size, site.dtype)
    described = (site.ravel("K"), legs, np.concatenate(charged.sectors))
    boundaries.absorb(out.ravel(), left.ravel(), upper.ravel(), described, (x, a, b), tables, scratch)
    return out


def _layer(charged: Charged) -> Described:
    tensor, no_steps = charged.tensor, (0,) * charged.tensor.ndim
    sectors = np.concatenate([_PAULI_SECTORS[: len(tensor)], *charged.sectors])
    return tensor.ravel("K"), _legs(tensor, no_steps, no_steps), sectors


@cache
def _axes(degree: int, legs: tuple[int, ...]) -> tuple[list[int], np.ndarray]:
    """The closed legs; and a layer's axes in the order of the Pauli, the closed legs and the open legs."""
    closed = [leg for leg in range(degree) if leg not in legs]
    return closed, 1 + np.array([-1, *closed, *legs])


@lru_cache(maxsize=4096)
def _legs_table(itemsize: int, shape: Steps, strides: Steps, second: Steps, third: Steps) -> np.ndarray:
    steps = [stride // itemsize for stride in strides]
    assert np.dot(np.subtract(shape, 1), steps) == prod(shape) - 1, "the tensor has gaps"
    return np.array(list(zip(shape, accumulate(shape, initial=0), steps, second, third)))


def _legs(tensor: np.ndarray, second: Steps, third: Steps) -> np.ndarray:
    """For each axis: its length, where its sectors begin, its step in the tensor, and its steps in two other arrays."""
    return _legs_table(tensor.itemsize, tensor.shape, tensor.strides, second, third)
