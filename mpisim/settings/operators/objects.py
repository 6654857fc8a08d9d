"""Operator objects of Qiskit, OpenFermion, PennyLane, Cirq and Stim. They are known by their package or their
attributes, so none of those libraries is imported.
"""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings.operators.cells import on_sites, weighted
from mpisim.settings.operators.formulas import read_formula
from mpisim.settings.operators.labels import is_pattern, label_piece, pattern_or_label, with_labels_placed
from mpisim.settings.operators.sums import Piece, Sum, check_count


def is_operator(given: Any) -> bool:
    """Whether this is another library's operator, or a dict of weights."""
    marks = ("to_sparse_list", "to_label", "pauli_rep", "pauli_indices")
    has_terms = isinstance(getattr(given, "terms", None), Mapping)
    return isinstance(given, Mapping) or has_terms or _is_cirqs(given) or any(hasattr(given, mark) for mark in marks)


def read_object(given: Any) -> Sum:
    if hasattr(given, "to_sparse_list"):  # Qiskit's SparsePauliOp and SparseObservable
        check_count(len(given) if hasattr(given, "__len__") else 0)
        pieces = [on_sites(letters, list(sites), number(weight)) for letters, sites, weight in given.to_sparse_list()]
        return Sum(pieces, getattr(given, "num_qubits", None))
    if hasattr(given, "to_label"):  # Qiskit's Pauli
        ((phase, word, _),) = read_formula(given.to_label())
        return Sum([label_piece(phase, word, site_0_last=True)], len(word) or 1)
    if hasattr(given, "pauli_indices"):  # Stim's PauliString
        return Sum([_dense(given.sign, [given[site] for site in range(len(given))])], len(given))
    if hasattr(given, "pauli_rep"):
        return _from_pennylane(given)
    if _is_cirqs(given):
        return _from_cirq(given)
    weights = given if isinstance(given, Mapping) else given.terms  # OpenFermion's QubitOperator has such a dict
    check_count(len(weights))
    return listed_terms(list(weights.items()))


def listed_terms(terms: Any) -> Sum:
    """The sum of a list of terms. Each is a string and a weight, or letters, sites and a weight."""
    if not isinstance(terms, list):
        raise InputError(f"{str(terms)[:60]} is no list of terms")
    pieces = [piece for term in terms for piece in _listed(term)]
    words = [letters for _, letters, sites in pieces if letters and not sites]
    if words and all(is_pattern(word) and len(word) == len(words[0]) for word in words):
        raise pattern_or_label(words[0])  # Qiskit lists an operator on one or two qubits in just this way
    return with_labels_placed(pieces)


def number(weight: Any) -> complex:
    try:
        return complex(weight)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        raise InputError(f"the weight {str(weight)[:60]} is no real number; is a parameter unbound?") from None


def _listed(term: Any) -> list[Piece]:
    match term:
        case [str(letters), [*sites], weight]:
            return [on_sites(letters, [_site(site) for site in sites], number(weight))]
        case [str(string), weight] | [weight, str(string)]:
            return weighted(string, number(weight))
        case [[*factors], weight] if all(isinstance(factor, tuple | list) and len(factor) == 2 for factor in factors):
            return [_product(weight, factors)]
    raise InputError(f"{str(term)[:60]} is no Pauli string with a weight")


def _from_pennylane(operator: Any) -> Sum:
    sentence = operator.pauli_rep
    if sentence is None:
        raise InputError(f"{str(operator)[:60]} is no sum of Pauli strings; pauli_decompose makes one of its matrix")
    check_count(len(sentence))
    return Sum([_product(weight, word.items()) for word, weight in sentence.items()])


def _is_cirqs(given: Any) -> bool:
    return any(kind.__module__.partition(".")[0] == "cirq" for kind in type(given).__mro__)


def _from_cirq(operator: Any) -> Sum:
    if hasattr(operator, "pauli_mask"):  # a DensePauliString
        return Sum([_dense(operator.coefficient, operator.pauli_mask)], len(operator.pauli_mask))
    if hasattr(operator, "coefficient"):
        strings = [operator]
    elif hasattr(operator, "from_pauli_strings"):  # a PauliSum
        check_count(len(operator))
        strings = list(operator)
    else:
        raise InputError(f"{str(operator)[:60]} is no PauliString or PauliSum")
    return Sum([_product(string.coefficient, string.items()) for string in strings])


def _dense(weight: Any, paulis: Iterable[int]) -> Piece:
    return label_piece(number(weight), "".join("IXYZ"[pauli] for pauli in paulis), site_0_last=False)


def _product(weight: Any, factors: Iterable[tuple[Any, Any]]) -> Piece:
    """The piece of (qubit, Pauli) pairs."""
    pairs = list(factors)
    letters = "".join(str(pauli) for _, pauli in pairs)
    return on_sites(letters, [_site(qubit) for qubit, _ in pairs], number(weight))


def _site(qubit: Any) -> int:
    site = getattr(qubit, "x", qubit)  # a LineQubit's number
    if not isinstance(site, Integral) or int(site) < 0:
        raise InputError(f"the qubit {qubit!r} is not a site's number; number the qubits from 0")
    return int(site)
