"""Pauli strings and their sums, in the basis (I, X, Y, Z)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

IDENTITY, X, Y, Z = range(4)  # so numbered, the product of two Paulis is their XOR, up to a phase
PAULI_MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

Paulis = tuple[tuple[int, int], ...]  # a string: (site, Pauli) for each factor that is not I, ordered by site
PauliSum = dict[Paulis, float]


class Term(NamedTuple):
    """A weighted string. Without sites, it stands for the same on every site or bond."""

    weight: float
    letters: str
    sites: tuple[int, ...] = ()


def placed(letters: str, sites: Sequence[int]) -> Paulis:
    return tuple(sorted((site, "IXYZ".index(letter)) for site, letter in zip(sites, letters, strict=True)))


def spelled(string: Paulis) -> str:
    return " ".join(f"{'IXYZ'[pauli]}{site}" for site, pauli in string)
