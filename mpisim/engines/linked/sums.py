"""Weighted sums of what the boxes measure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mpisim.engines.linked.boxes import Box
from mpisim.model.paulis import Paulis

ORDERS = 4  # each sum is taken at so many orders, the highest first
ZERO, ONE = 0, 1  # two readings that no box has to make


class Readings:
    """Numbers each string that some box has to measure."""

    def __init__(self) -> None:
        self.numbers: dict[Box, dict[Paulis, int]] = {}
        self.count = 2

    def number(self, box: Box, string: Paulis) -> int:
        own = self.numbers.setdefault(box, {})
        if string not in own:
            own[string], self.count = self.count, self.count + 1
        return own[string]


@dataclass
class Sums:
    """Each term is a weight times (a − b·c), for three readings. Terms are added in a fixed order, on the leader."""

    rows: int
    _places: list[tuple[int, int, int, int]] = field(default_factory=list)
    _weights: list[Sequence[float]] = field(default_factory=list)

    def add(self, row: int, weights: Sequence[float], a: int, b: int = ZERO, c: int = ZERO) -> None:
        """`weights` has one for each order."""
        self._places.append((row, a, b, c))
        self._weights.append(weights)

    def of(self, readings: np.ndarray) -> np.ndarray:
        """[order, row]"""
        (rows, a, b, c), weights = self._merged
        terms = readings[a] - readings[b] * readings[c]
        return np.array([np.bincount(rows, own * terms, self.rows) for own in weights])

    def noise(self, noises: np.ndarray) -> np.ndarray:
        """For each row at the highest order, if the readings have independent errors of these sizes."""
        (rows, a, b, c), weights = self._merged
        return np.sqrt(np.bincount(rows, (weights[0] * (noises[a] + noises[b] + noises[c])) ** 2, self.rows))

    @cached_property
    def _merged(self) -> tuple[np.ndarray, np.ndarray]:
        """Like terms as one, since equal boxes err alike."""
        places, like = np.unique(np.array(self._places, int).reshape(-1, 4), axis=0, return_inverse=True)
        weights = np.array(self._weights).reshape(-1, ORDERS)
        return places.T, np.array([np.bincount(like.ravel(), own, len(places)) for own in weights.T])
