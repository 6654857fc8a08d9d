"""A sum as it was written, and how it becomes real terms and their canonical text."""

from collections.abc import Iterable
from typing import NamedTuple

from mpisim.common.errors import InputError
from mpisim.model.paulis import Term
from mpisim.settings.limits import MAX_MAGNITUDE, MAX_TERMS_IN_A_SUM

_ROUNDING = 1e-12  # an imaginary part below this share of the largest weight


class Piece(NamedTuple):
    """A term as it was written. Its weight may be complex, and letters without sites may still be a label."""

    weight: complex
    letters: str = ""
    sites: tuple[int, ...] = ()


class Sum(NamedTuple):
    """Pieces whose labels have been placed, and the number of qubits if the source states it."""

    pieces: list[Piece]
    qubits: int | None = None


def placed_piece(weight: complex, factors: Iterable[tuple[int, str]]) -> Piece:
    """The product of (site, letter) factors, ordered by site and without its identities."""
    kept = sorted(factor for factor in factors if factor[1] != "I")
    if not kept:
        return Piece(weight)
    sites, letters = zip(*kept)
    if len(set(sites)) < len(sites):
        string = " ".join(f"{letter}{site}" for site, letter in kept)
        raise InputError(f"{string[:60]!r} names a site twice")
    return Piece(weight, "".join(letters), sites)


def scaled(pieces: list[Piece], factor: complex) -> list[Piece]:
    return [Piece(factor * weight, letters, sites) for weight, letters, sites in pieces]


def merged(pieces: list[Piece]) -> list[Piece]:
    """One piece for each string, with the sum of its weights."""
    if len(pieces) == 1:
        return pieces
    weights: dict[tuple[tuple[int, ...], str], complex] = {}
    for weight, letters, sites in pieces:
        weights[sites, letters] = weights.get((sites, letters), 0.0) + weight
    check_count(len(weights))
    return [Piece(weight, letters, sites) for (sites, letters), weight in sorted(weights.items())]


def real_terms(pieces: list[Piece]) -> tuple[Term, ...]:
    """Equal strings are summed first, so that imaginary parts may cancel."""
    pieces = merged(pieces)
    for weight, letters, sites in pieces:
        if not (abs(weight.real) <= MAX_MAGNITUDE and abs(weight.imag) <= MAX_MAGNITUDE):
            string = _string(letters, sites) or "the constant"
            raise InputError(f"the weight of {string} must be at most {MAX_MAGNITUDE:g} in size, not {weight:g}")
    largest = max((abs(piece.weight) for piece in pieces), default=0.0)
    for weight, letters, sites in pieces:
        if abs(weight.imag) > _ROUNDING * largest:
            string = _string(letters, sites) or "the constant"
            raise InputError(f"{string} has the weight {weight}, which is no real number: the sum must be Hermitian")
    return tuple(Term(float(weight.real), letters, sites) for weight, letters, sites in pieces if weight.real)


def check_count(count: int) -> None:
    if count > MAX_TERMS_IN_A_SUM:
        raise InputError(f"it has {count:,} terms, over the limit of {MAX_TERMS_IN_A_SUM:,}")


def spell(terms: Iterable[Term]) -> str:
    """The canonical text, such as "1.5 + 0.5 Z1 Z2 - X5"."""
    parts = []
    for weight, letters, sites in terms:
        size = "" if abs(weight) == 1 and letters else repr(abs(weight)).removesuffix(".0")
        parts += ["-" if weight < 0 else "+", size, _string(letters, sites)]
    if not parts:
        raise InputError("no term is left")
    return " ".join(filter(None, parts)).removeprefix("+ ")


def _string(letters: str, sites: tuple[int, ...]) -> str:
    return " ".join(f"{letter}{site}" for letter, site in zip(letters, sites)) or letters
