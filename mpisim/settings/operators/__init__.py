"""Sums of Pauli strings as users have them: observables, Hamiltonians and noise generators.

Each becomes one canonical text, which `parse` reads and a run's key depends on. `formulas` reads arithmetic, `lines`
and `columns` read files, `literals` reads what Python prints, and `objects` reads other libraries' operators.
"""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError, blaming
from mpisim.model.paulis import Term
from mpisim.settings import values
from mpisim.settings.operators.formulas import read_formula
from mpisim.settings.operators.labels import is_pattern
from mpisim.settings.operators.objects import is_operator, read_object
from mpisim.settings.operators.sums import Sum, real_terms, spell
from mpisim.settings.operators.texts import read_text

__all__ = ["SizedText", "is_operator", "lindblad", "local_terms", "observable", "parse", "spell"]


class SizedText(str):
    """The text of an operator object or of labels, with the number of qubits that they were made for."""

    qubits: int


def observable(given: Any) -> str:
    """Reads an observable in any form, and spells it as "X8 Y9", "1.5 + 0.5 Z1 Z2 + X5" or "mean Z"."""
    if isinstance(given, str) and (average := _average(given)):
        return average
    terms, qubits = _read(given, 'a Pauli string such as "X8 Y9 Z13", a sum such as "0.5 Z1 Z2 - X5", or "mean Z"')
    if words := [term.letters for term in terms if term.letters and not term.sites]:
        as_label = spell([Term(1.0, words[0][::-1], tuple(range(len(words[0]))))])
        raise InputError(
            f"{words[0]} in {str(given)[:80]!r} names no site: it could be the label of {as_label}, or stand on every "
            'site or bond. Write a Pauli string such as "X8 Y9 Z13"'
        )
    return _sized(terms, qubits)


def local_terms(given: Any) -> str:
    """Reads and spells terms on one or two sites. A constant is dropped, since it changes nothing."""
    terms, qubits = _read(given, 'terms such as "XX + YY + 0.5 ZZ + 0.3 X" or "0.5 Z1 Z2 - X5", nor a file of them')
    for term in terms:
        if len(term.letters) > 2:
            raise InputError(f"the term {spell([term])[:80]} acts on {len(term.letters)} sites; the limit is 2")
    return _sized(tuple(term for term in terms if term.letters), qubits)


def lindblad(given: Any) -> str:
    """Reads and spells local terms whose weights are rates."""
    text = local_terms(given)
    if negative := [term for term in parse(text) if term.weight < 0]:
        raise InputError(f"the rate of {spell(negative[:1])} is negative")
    return text


@lru_cache(maxsize=64)
def parse(text: str) -> tuple[Term, ...]:
    """The terms of a canonical text. A constant is a term with no letters and no sites."""
    return real_terms(read_formula(values.plain(text))) if text.strip() else ()


def _average(text: str) -> str | None:
    """Spells an average over the lattice as "mean Z", "mean ZZ" or "staggered Z"."""
    match = re.fullmatch(r"(?i)(mean|staggered)[\s_:-]*([xyz][xyz ]*)", values.plain(text))
    if not match:
        return None
    kind, letters = match[1].lower(), match[2].upper().replace(" ", "")
    if len(letters) <= (2 if kind == "mean" else 1):
        return f"{kind} {letters}"
    if os.path.isfile(text):
        return None
    known = '"mean Z" and "staggered Z" over the sites, and "mean ZZ" over the bonds'
    raise InputError(f"{text[:80]!r} has too many letters; the averages are {known}")


def _sized(terms: tuple[Term, ...], qubits: int | None) -> str:
    if terms and not any(term.letters for term in terms):
        raise InputError("it is only a constant, a multiple of the identity, which does not evolve")
    if qubits is None:
        return spell(terms)
    text = SizedText(spell(terms))
    text.qubits = qubits
    return text


def _read(given: Any, wanted: str) -> tuple[tuple[Term, ...], int | None]:
    found = _written(given, wanted)
    return real_terms(found.pieces), found.qubits


def _written(given: Any, wanted: str) -> Sum:
    if is_operator(given):
        return read_object(given)
    if hasattr(given, "to_csv"):
        return read_text(given.to_csv())
    if not isinstance(given, str | os.PathLike):
        hint = "; a list makes a sweep, so give one sum's terms as a dict" if isinstance(given, tuple | list) else ""
        raise InputError(f"{str(given)[:80]!r} is not {wanted}{hint}")
    text = str(given)
    path = os.path.expanduser(text)
    if os.path.isfile(path) and not _is_plain_sum(text):
        content = values.read_text(Path(path))
        with blaming(path, ", "):
            return read_text(content)
    with blaming(f"{text[:80]!r} is not {wanted}"):
        return read_text(text, is_typed=True)


def _is_plain_sum(text: str) -> bool:
    """Whether a text such as "XX" or "Z0" is a sum even where a file has that name."""
    try:
        pieces = read_formula(text)
        return all(sites or is_pattern(letters) for _, letters, sites in pieces)
    except InputError:
        return False
