"""Two layers of tensors on a CPU. One compiled call takes a whole sweep of BP, or the corners of many plaquettes."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, chain
from math import prod

import numpy as np

from mpisim.devices.base import WORTH_A_THREAD, Array, Device
from mpisim.devices.linalg import require_finite
from mpisim.engines.networks.kernels.contractions.described import describe
from mpisim.engines.networks.kernels.contractions.two_layers import LayeredSite, Opening, Send, Sweep, TwoLayers
from mpisim.engines.networks.kernels.loops import layers
from mpisim.engines.networks.kernels.loops.charges import ENTRY, LENGTH


class CompiledTwoLayers(TwoLayers):
    """Its messages are views of one array, and are renewed in place."""

    def __init__(self, device: Device, sites: Sequence[LayeredSite], messages: Sequence[Array]) -> None:
        self._dtype = dtype = sites[0].ket.tensor.dtype
        starts = list(accumulate((message.size for message in messages), initial=0))
        joined = np.concatenate([np.empty(0, dtype), *messages], axis=None, dtype=dtype)
        views = [joined[start : start + old.size].reshape(old.shape) for start, old in zip(starts, messages)]
        super().__init__(device, sites, views)

        addresses, legs, sectors = describe([layer for ket, bra, _ in sites for layer in (ket, bra)], dtype)
        legs = legs.reshape(len(sites), 2, *legs.shape[1:])
        degrees = np.array([len(site.arriving) for site in sites])
        arriving = _padded([[starts[number] for number in site.arriving] for site in sites])
        self._sites = layers.Sites(addresses.reshape(-1, 2), legs, degrees, sectors, arriving, joined)
        self._starts = np.array(starts)
        self._pairs = legs[:, :, 1:, LENGTH].prod(axis=1).tolist()  # of states, by site and leg
        self._longest = legs[..., LENGTH].max(axis=1).tolist()  # by site and axis

    def joined(self, openings: Sequence[Opening], split: bool = False) -> list[Array]:
        if self._largest(openings) < WORTH_A_THREAD:
            return self._join_all(openings, 1 + split)
        return self.device.map(lambda opening: self._join_all([opening], 1 + split)[0], openings)

    def sweep(self, sweep: Sweep, is_damped: bool) -> float:
        changes: list[float] = []
        small: list[Send] = []  # these go together
        for group in sweep:
            if self._largest(group) < WORTH_A_THREAD:
                small += group
                continue
            changes.append(self._send_all(small, is_damped))
            changes += self.device.map(lambda send: self._send_all([send], is_damped), group)
            small = []
        changes.append(self._send_all(small, is_damped))
        require_finite(np.array(changes))
        return max(changes)

    def _join_all(self, openings: Sequence[Opening], parts: int) -> list[Array]:
        shapes = [(parts, *[self._pairs[site][leg] for leg in legs]) for site, legs in openings]
        starts = list(accumulate(map(prod, shapes), initial=0))
        out, room = np.zeros(starts[-1], self._dtype), self._room(openings)
        layers.join_all(out, np.array(starts), parts, self._sites, _table(tuple(openings)), room)
        return [out[start:stop].reshape(shape) for start, stop, shape in zip(starts, starts[1:], shapes)]

    def _send_all(self, sends: Sequence[Send], is_damped: bool) -> float:
        if not sends:
            return 0.0
        room = self._room([Opening(site, (leg,)) for site, leg, _ in sends])
        table = np.array(list(chain(*sends))).reshape(len(sends), -1)
        return layers.send_all(self._sites, table, self._starts, is_damped, room, np.empty_like(room.block))

    def _room(self, openings: Sequence[Opening]) -> layers.Room:
        layer = states = opened = 1
        for site, legs in openings:
            size, own = prod(self._longest[site]), prod([self._longest[site][1 + leg] for leg in legs])
            layer, opened, states = max(layer, size), max(opened, own), max(states, own, size // own)
        axes, dtype = self._sites.legs.shape[2], self._dtype
        ordered, tables = np.empty(self._sites.legs.shape[1:], int), np.empty((3, states, ENTRY), int)
        upper, lower = np.empty((2, layer), dtype)
        return layers.Room(np.empty(axes, int), ordered, tables, upper, lower, np.empty(opened**2, dtype))


@lru_cache(maxsize=256)
def _table(openings: tuple[Opening, ...]) -> np.ndarray:
    return _padded([[site, *legs] for site, legs in openings])


def _padded(rows: list[list[int]]) -> np.ndarray:
    width = max(map(len, rows))
    return np.array([row + [-1] * (width - len(row)) for row in rows], int)
