"""Where the blocks of half a site lie in its buffer, and the pieces inside them.

A block is named by the grades of its legs, and only those whose grades add up to the half's own are not zero. A piece
has one sector on each leg.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.devices.buffers import view
from mpisim.engines.networks.kernels.blocks.plain import Pieces, by_leg, strides_of
from mpisim.engines.networks.parity.bond import Bond, grade

Grades = tuple[int, ...]
Counts = Sequence[Sequence[int]]  # states, by leg and sector


class SectorPieces(NamedTuple):
    """Some pieces of a half, with the sectors that each has on its legs."""

    sectors: np.ndarray  # [piece, leg]
    odd_legs: np.ndarray  # how many have q = 1
    pieces: Pieces


class Layout:
    """The places of one half's blocks, for these bonds."""

    def __init__(self, bonds: Sequence[Bond], twist: int, total_grade: int) -> None:
        self._bonds, self._twist, self._total_grade = bonds, twist, total_grade
        self._lengths = [[len(bond.states[twist, g]) for g in (0, 1)] for bond in bonds]
        names = product(*([g for g in (0, 1) if leg[g]] for leg in self._lengths))
        self.shapes: dict[Grades, tuple[int, ...]] = {}
        self._offsets: dict[Grades, int] = {}
        self.size = 0
        for name in (name for name in names if sum(name) % 2 == total_grade):
            self.shapes[name] = tuple(leg[g] for leg, g in zip(self._lengths, name))
            self._offsets[name] = self.size
            self.size += prod(self.shapes[name])

    def blocks(self, buffer: Array) -> dict[Grades, Array]:
        return {name: view(buffer, shape, self._offsets[name]) for name, shape in self.shapes.items()}

    @cached_property
    def by_parity(self) -> list[SectorPieces]:
        """The pieces with an even number of odd legs, which come first, and the others."""
        sectors, odd_legs, pieces = self.pieces
        first_odd = len(odd_legs) - np.count_nonzero(odd_legs & 1)
        both = (slice(first_odd), slice(first_odd, None))
        return [SectorPieces(sectors[rows], odd_legs[rows], pieces.chosen(rows)) for rows in both]

    @cached_property
    def pieces(self) -> SectorPieces:
        counts = [bond.counts for bond in self._bonds]
        present = tuple(tuple(k for k in range(4) if leg[k]) for leg in counts)
        sectors, odd_legs, block_numbers = _combinations(present, self._twist, self._total_grade)
        block_shapes = np.array(list(self.shapes.values()), int).reshape(len(self.shapes), len(counts))
        strides = strides_of(block_shapes).take(block_numbers, axis=0)
        firsts = by_leg([bond.starts[self._twist] for bond in self._bonds], sectors)
        offsets = np.array(list(self._offsets.values()), int)
        starts = offsets.take(block_numbers) + np.vecdot(firsts, strides)
        return SectorPieces(sectors, odd_legs, Pieces(starts, by_leg(counts, sectors), strides))


@lru_cache(maxsize=256)
def _combinations(legs: tuple[tuple[int, ...], ...], twist: int, total: int) -> tuple[np.ndarray, ...]:
    """Each choice of one sector on every leg that lies in a block: the sectors, the odd legs and the block's number."""
    names = {sectors: tuple(grade(k, twist) for k in sectors) for sectors in product(*legs)}
    allowed = [sectors for sectors, name in names.items() if sum(name) % 2 == total]
    allowed.sort(key=lambda sectors: sum(k >> 1 for k in sectors) % 2)
    numbers = {name: number for number, name in enumerate(sorted({names[sectors] for sectors in allowed}))}
    table = np.array(allowed, int).reshape(len(allowed), len(legs))
    return table, (table >> 1).sum(axis=1), np.array([numbers[names[sectors]] for sectors in allowed], int)
