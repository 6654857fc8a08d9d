"""Sums of Pauli strings as people type them: observables, Hamiltonians and noise generators."""

import os
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError
from mpisim.model.paulis import Term
from mpisim.settings import values
from mpisim.settings.limits import MAX_TERMS_IN_A_SUM

_WEIGHT = r"(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?(?:\s*/\s*\d+\.?\d*)?"
_PLACED = r"(?:[IXYZ]_?\d{1,12}(?![\d.])[ \t,*·]*)+"
_TERM = re.compile(rf"\s*([+-]?)\s*([+-]?)\s*({_WEIGHT})?[\s*·,;]*({_PLACED}|[XYZ](?:\s*[XYZ])*)\s*")
_WEIGHT_LAST = re.compile(rf"([IXYZ].*?)[\s,;]+([+-]?{_WEIGHT})")


class SizedText(str):
    """The text of an operator object, with the number of qubits that the object was made for."""

    qubits: int


def is_operator(given: Any) -> bool:
    """Qiskit's SparsePauliOp and Pauli."""
    return hasattr(given, "to_sparse_list") or hasattr(given, "to_label")


def observable(given: Any) -> str:
    """In the spelling "X8 Y9", "0.5 Z1 Z2 + X5" or "mean Z"."""
    if mean := re.fullmatch(r"(?i)mean[\s_:-]*([xyz])", "" if is_operator(given) else values.plain(given)):
        return f"mean {mean[1].upper()}"
    terms = _read(given, 'a Pauli string such as "X8 Y9 Z13", a sum such as "0.5 Z1 Z2 - X5", or "mean Z"')
    if unplaced := [term.letters for term in terms if term.letters and not term.sites]:
        raise InputError(f'{unplaced[0]} in {given!r} names no site; write a Pauli string such as "X8 Y9 Z13"')
    if not all(term.letters for term in terms):
        raise InputError(f"{str(given)[:80]!r} has the identity as a term, which does not evolve; leave it out")
    if not isinstance(width := getattr(given, "num_qubits", None), int):
        return spell(terms)
    text = SizedText(spell(terms))
    text.qubits = width
    return text


def local_terms(given: Any) -> str:
    """Terms on one or two sites. The identity is dropped, since it changes nothing."""
    terms = _read(given, 'terms such as "XX + YY + 0.5 ZZ + 0.3 X" or "0.5 Z1 Z2 - X5", nor a file of them')
    for term in terms:
        if len(term.letters) > 2:
            raise InputError(f"the term {spell([term])} acts on {len(term.letters)} sites; the limit is 2")
    return spell([term for term in terms if term.letters])


def lindblad(given: Any) -> str:
    text = local_terms(given)
    if any(term.weight < 0 for term in parse(text)):
        raise InputError(f"a rate in {given!r} is negative")
    return text


@lru_cache(maxsize=64)
def parse(text: str) -> tuple[Term, ...]:
    """Equal strings are summed."""
    text = values.plain(text).upper()
    terms: list[Term] = []
    position = 0
    while position < len(text):
        match = _TERM.match(text, position)
        if not match or (terms and not match[1]):
            raise InputError(f"cannot read it from {text[position : position + 20].strip()!r} on")
        sign = -1 if (match[1] + match[2]).count("-") == 1 else 1
        terms.append(_term(sign * values.real()(match[3] or 1), match[4]))
        position = match.end()
    return _summed(terms)


def spell(terms: Iterable[Term]) -> str:
    parts = []
    for weight, letters, sites in terms:
        string = " ".join(f"{letter}{site}" for letter, site in zip(letters, sites)) or letters
        size = "" if abs(weight) == 1 else f"{abs(weight)!r} ".replace(".0 ", " ")
        parts.append(f"{'-' if weight < 0 else '+'} {size}{string}")
    if not parts:
        raise InputError("no term is left")
    return " ".join(parts).removeprefix("+ ")


def _read(given: Any, wanted: str) -> tuple[Term, ...]:
    if is_operator(given):
        return _from_qiskit(given)
    path = Path(os.path.expanduser(str(given)))
    try:
        return parse(str(given))
    except InputError as error:
        if os.path.isfile(path):
            return _from_file(path)
        raise InputError(f"{str(given)[:80]!r} is not {wanted}: {error}") from None


def _term(weight: float, string: str) -> Term:
    factors = sorted((int(site), letter) for letter, site in re.findall(r"([IXYZ])_?(\d+)", string))
    if not factors:
        return Term(weight, "".join(string.split()))
    if len(dict(factors)) < len(factors):
        raise InputError(f"{string.strip()!r} names a site twice")
    kept = [(site, letter) for site, letter in factors if letter != "I"]
    return Term(weight, "".join(letter for _, letter in kept), tuple(site for site, _ in kept))


def _summed(terms: Iterable[Term]) -> tuple[Term, ...]:
    weights: dict[tuple[tuple[int, ...], str], float] = {}
    for weight, letters, sites in terms:
        weights[sites, letters] = weights.get((sites, letters), 0.0) + weight
    if len(weights) > MAX_TERMS_IN_A_SUM:
        raise InputError(f"it has {len(weights):,} terms, over the limit of {MAX_TERMS_IN_A_SUM:,}")
    return tuple(Term(weight, letters, sites) for (sites, letters), weight in sorted(weights.items()) if weight)


def _from_file(path: Path) -> tuple[Term, ...]:
    """Each line is a term or a sum. A term's weight may also come last."""
    terms: list[Term] = []
    for number, raw in enumerate(values.read_text(path).split("\n"), start=1):
        line = re.sub(r"[\"']", " ", values.plain(raw).split("#")[0]).strip(" \t,;").upper()
        if match := _WEIGHT_LAST.fullmatch(line):
            line = f"{match[2]} {match[1]}"
        try:
            terms += parse(line)
        except InputError as error:
            raise InputError(
                f'{path}, line {number} ({raw.strip()[:60]!r}) is no term like "0.5 Z1 Z2": {error}'
            ) from None
    return _summed(terms)


def _from_qiskit(operator: Any) -> tuple[Term, ...]:
    if not hasattr(operator, "to_sparse_list"):
        from qiskit.quantum_info import SparsePauliOp

        operator = SparsePauliOp(operator)
    terms = []
    for letters, sites, weight in operator.to_sparse_list():
        if not isinstance(weight, complex | float | int) or abs(weight.imag) > 1e-12 * abs(weight):
            raise InputError(f"the term {letters} on {sites} has the weight {weight}, which is no real number")
        if set(letters) - set("XYZ"):
            raise InputError(f"the term {letters} on {sites} is no Pauli string")
        string = " ".join(f"{letter}{site}" for letter, site in zip(letters, sites))
        terms.append(_term(values.real()(weight.real), string))
    return _summed(terms)
