"""Operators as Python prints them, and JSON: a SparsePauliOp's repr, lists of terms, and dicts of weights."""

import ast
import re
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings.operators.formulas import read_formula
from mpisim.settings.operators.labels import label_piece
from mpisim.settings.operators.objects import listed_terms, number
from mpisim.settings.operators.sums import Piece, Sum, scaled

_CALL = re.compile(r"(SparsePauliOp(?:\.from_(?:sparse_)?list)?|Pauli|(?:stim\.)?PauliString|cirq\.DensePauliString)\(")
_CONTAINER = re.compile(r"\{|\[\s*[(\[]")
_DECORATION = re.compile(r"\b(?:np|numpy)\.\w+|\barray\b|\b(?:data|coeffs|coefficient|num_qubits)\s*=")
_CIRQ_SUM = re.compile(r"cirq\.PauliSum\(cirq\.LinearDict\((.*)\)\)", re.DOTALL)


def is_literal(text: str) -> bool:
    return bool(_CALL.match(text) or _CONTAINER.match(text) or _CIRQ_SUM.match(text))


def read_literal(text: str) -> Sum:
    if "..." in text:
        raise InputError("it was printed with ... in place of a part; print the operator's to_list() instead")
    if match := _CIRQ_SUM.fullmatch(text):
        return listed_terms(_evaluated(_as_openfermions(match[1])))
    if not _CALL.match(text):
        return listed_terms(_evaluated(text))
    calls = [_call(line) for line in re.split(r"\n\s*(?=[A-Za-z.]*Pauli)", text)]  # one on each line
    return Sum([piece for call in calls for piece in call.pieces], calls[0].qubits)


def _call(text: str) -> Sum:
    name, _, rest = text.partition("(")
    if not _CALL.match(text):
        raise InputError(f"cannot read it from {text[:20]!r} on")
    match name, _evaluated(f"[{rest.rstrip().removesuffix(')')}]"):
        case "SparsePauliOp.from_sparse_list", [list(terms), int(qubits)]:
            return Sum(listed_terms(terms).pieces, qubits)
        case "SparsePauliOp.from_list", [list(terms)] if all(
            isinstance(t, tuple | list) and len(t) == 2 for t in terms
        ):
            return _labelled([label for label, _ in terms], [weight for _, weight in terms], site_0_last=True)
        case "SparsePauliOp", [list(labels), list(weights)]:
            return _labelled(labels, weights, site_0_last=True)
        case "SparsePauliOp", [list(labels)]:
            return _labelled(labels, [1] * len(labels), site_0_last=True)
        case _, [str(label), *weights] if len(weights) < 2:
            return _labelled([label], weights or [1], site_0_last=not name.endswith("PauliString"))
    raise InputError(f"cannot read the arguments of {name}")


def _labelled(labels: list[Any], weights: list[Any], *, site_0_last: bool) -> Sum:
    if len(labels) != len(weights):
        raise InputError(f"it has {len(labels)} labels and {len(weights)} weights")
    pieces: list[Piece] = []
    widths = set()
    for label, weight in zip(labels, weights):
        for phase, word, sites in read_formula(str(label)):
            if sites:  # Stim also takes "X0*Z2"
                pieces += scaled([Piece(phase, word, sites)], number(weight))
                continue
            pieces.append(label_piece(phase * number(weight), word, site_0_last=site_0_last))
            widths.add(len(word) or 1)
    if len(widths) > 1:
        raise InputError("its labels differ in length")
    return Sum(pieces, widths.pop() if widths else None)


def _as_openfermions(text: str) -> str:
    """The dict of a Cirq sum, with keys such as ((0, 'Z'), (1, 'Z'),)."""
    if re.search(r"cirq\.(?!LineQubit|[XYZ]\b)", text):
        raise InputError("it is on qubits with names or coordinates; number the qubits from 0, as LineQubits")
    text = re.sub(r"\(cirq\.LineQubit\((\d+)\), cirq\.([XYZ])\)", r"(\1, '\2')", text)
    return re.sub(r"frozenset\((?:\{([^{}]*)\})?\)", lambda match: f"({match[1]},)" if match[1] else "()", text)


def _evaluated(text: str) -> Any:
    """The value of a literal. A key that a dict repeats would hide a term, so a dict becomes a list of its pairs."""
    try:
        tree = ast.parse(_DECORATION.sub("", text), mode="eval").body
        if isinstance(tree, ast.Dict):
            return [(ast.literal_eval(key or ""), ast.literal_eval(item)) for key, item in zip(tree.keys, tree.values)]
        return ast.literal_eval(tree)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"cannot read {text[:40]!r} as a list of Pauli strings and numbers") from None
