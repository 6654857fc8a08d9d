"""Blocking for the cache. A pass over the vector takes it a tile at a time, and does all that it can to each tile.

A tile is the amplitudes whose indices differ only in some chosen bits. Any matrix on those bits acts within it, and
so does any phase.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mpisim.engines.vectors.fusion import Operation, Phase

_Waiting = list[tuple[int, Operation]]  # each with the mask of its bits
_LOOK_AHEAD = 400  # operations, so that the time to plan a deep circuit grows only as its depth
_WORTH_A_SEARCH = 5  # outer bits. With fewer, looking for a better pass takes longer than the pass


class TileShape(NamedTuple):
    sites: int
    widest: int  # the most bits that one string may flip
    bits: int  # all those of a tile
    adjacent: int  # so many of the lowest are in every tile, so that memory is read in long runs

    def holds(self, mask: int) -> bool:
        return (mask | (1 << self.adjacent) - 1).bit_count() <= self.bits

    def filled(self, mask: int) -> list[int]:
        """The bits of a tile: these, and the lowest others."""
        others = [bit for bit in range(self.sites) if not mask >> bit & 1]
        return sorted(bits_of(mask) + others[: self.bits - mask.bit_count()])


def mask_of(bits: Iterable[int]) -> int:
    return sum(1 << bit for bit in bits)


def bits_of(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def indices_of(bits: Sequence[int]) -> np.ndarray:
    """All that are made of these bits, in order."""
    indices = np.zeros(1 << len(bits), np.int64)
    for place, bit in enumerate(bits):
        indices[1 << place : 2 << place] = indices[: 1 << place] + (1 << bit)
    return indices


def within(mask: int, bits: Sequence[int]) -> int:
    """The mask as it reads in an index that is made of these bits alone."""
    return sum(1 << place for place, bit in enumerate(bits) if mask >> bit & 1)


def gate_passes(operations: Sequence[Operation], shape: TileShape) -> list[tuple[int, list[Operation]]]:
    """Each pass's working bits and its operations. One may overtake another only if they share no bit."""
    width = shape.bits - shape.adjacent
    windows = [(1 << width) - 1 << first for first in range(shape.adjacent, shape.sites - width + 1)]
    seeds = [0, *windows] if shape.sites - shape.bits >= _WORTH_A_SEARCH else [0]
    left, passes = [(mask_of(operation.bits), operation) for operation in operations], []
    while left:
        tries = (_greedy_pass(left[:_LOOK_AHEAD], shape, seed) for seed in seeds)
        working, taken, put_off = max(tries, key=lambda found: len(found[1]))
        passes.append((working, taken))
        left = put_off + left[_LOOK_AHEAD:]
    return passes


def _greedy_pass(waiting: _Waiting, shape: TileShape, working: int) -> tuple[int, list[Operation], _Waiting]:
    """Takes each operation that it can, and widens the working bits for as long as a tile holds them."""
    blocked, taken, put_off = 0, [], []
    for mask, operation in waiting:
        wider = working if isinstance(operation, Phase) else working | mask
        if not mask & blocked and shape.holds(wider):
            working = wider
            taken.append(operation)
        else:
            blocked |= mask
            put_off.append((mask, operation))
    return working, taken, put_off


def flip_passes(flips: Sequence[int], shape: TileShape) -> tuple[dict[int, list[int]], list[int]]:
    """For strings that flip these sets of bits: the sets that each pass serves, and those too wide for any tile."""
    wide = {mask for mask in flips if mask.bit_count() > shape.widest or not shape.holds(mask)}
    left = sorted(set(flips) - wide - {0})
    passes: dict[int, list[int]] = {}
    while left or not passes:
        working, taken, put_off = 0, [], []
        for mask in left:
            if shape.holds(working | mask):
                working |= mask
                taken.append(mask)
            else:
                put_off.append(mask)
        passes[working], left = taken, put_off
    return passes, sorted(wide)
