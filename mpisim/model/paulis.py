"""Pauli strings and their sums, in the basis (I, X, Y, Z)."""

from collections.abc import Iterable, Sequence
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


def has_direction(terms: Iterable[Term]) -> bool:
    """Whether the terms that stand on every bond tell its two ends apart, as XY does and XY + YX does not."""
    weights = {term.letters: term.weight for term in terms if not term.sites}
    return any(weight != weights.get(letters[::-1], 0.0) for letters, weight in weights.items())


def spelled(string: Paulis) -> str:
    return " ".join(f"{'IXYZ'[pauli]}{site}" for site, pauli in string)


def renumbered_terms(terms: Iterable[Term], number: dict[int, int]) -> tuple[Term, ...]:
    """The terms on their sites' new numbers. One on a site without a number is left out."""
    kept = (term for term in terms if number.keys() >= set(term.sites))
    return tuple(term._replace(sites=tuple(number[site] for site in term.sites)) for term in kept)
