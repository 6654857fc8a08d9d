"""Two layers of tensors with matrix messages between their sites, in array operations."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from mpisim.devices.base import Array, Device
from mpisim.engines.networks.kernels.tensors import Charged, cycle_legs, largest_change, scale_legs, unit


class Opening(NamedTuple):
    """A site, and those of its legs that stay open."""

    site: int
    legs: tuple[int, ...]


class Send(NamedTuple):
    """The message that leaves a site on a leg."""

    site: int
    leg: int
    message: int


class LayeredSite(NamedTuple):
    """Each layer is [Pauli, legs]."""

    ket: Charged
    bra: Charged
    arriving: Sequence[int]  # the number of the message on each leg


Sweep = tuple[tuple[Send, ...], ...]  # in groups, whose members do not read each other's messages


class TwoLayers:
    """Sites and messages go by their numbers. A message is a matrix [ket state, bra state]."""

    def __init__(self, device: Device, sites: Sequence[LayeredSite], messages: Sequence[Array]) -> None:
        self.device, self.sites, self.messages = device, sites, list(messages)
        self._signs: dict[int, list[Array]] = {}

    def joined(self, openings: Sequence[Opening], split: bool = False) -> list[Array]:
        """Closes each site's Pauli leg, and all but its open legs with the messages that arrive on them.

        Each is [part, (ket state, bra state) on each open leg]. With `split`, I is a part and X, Y and Z another.
        """
        size = self._largest(openings)
        return self.device.map(lambda opening: self._join(*opening, split), openings, size=size)

    def sweep(self, sweep: Sweep, is_damped: bool) -> float:
        """Renews the messages, and returns the largest change. A damped one goes half the way."""
        xp, changes = self.device.xp, []
        for group in sweep:
            for send, raw in zip(group, self.joined([Opening(site, (leg,)) for site, leg, _ in group])):
                old = self.messages[send.message]
                new = unit(xp, raw.reshape(old.shape), like=old)
                changes.append(new - old)
                self.messages[send.message] = unit(xp, new + old) if is_damped else new
        return largest_change(self.device, changes) if changes else 0.0

    def _largest(self, jobs: Sequence[Opening] | Sequence[Send]) -> int:
        return max((self.sites[job.site].ket.tensor.size for job in jobs), default=0)

    def _join(self, site: int, legs: tuple[int, ...], split: bool) -> Array:
        ket, bra, numbers = self.sites[site]
        arriving = [self.messages[number] for number in numbers]
        joined = _joined(self.device, ket.tensor, bra.tensor, arriving, legs, split)
        if len(ket.tensor) > 2 or not legs:
            return joined
        if site not in self._signs:
            self._signs[site] = self._parity_signs(ket, bra)
        return _unfolded(joined, [self._signs[site][leg] for leg in legs])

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
