"""Words of letters that name no sites, such as XZ, IZZ and X_Z.

One or two of X, Y and Z are a pattern, which stands on every site or bond. Any other word is a label, with a letter
for each site, and it makes every word of its sum a label. Qiskit's labels have site 0 last. Stim's, which have _ for
the identity, have it first.
"""

import re

from mpisim.common.errors import InputError
from mpisim.model.paulis import Term
from mpisim.settings.limits import MAX_SITES
from mpisim.settings.operators.sums import Piece, Sum, placed_piece, spell

_PAULI = re.compile("[XYZ]")


def is_pattern(word: str) -> bool:
    return 0 < len(word) <= 2 and not word.strip("XYZ")


def label_piece(weight: complex, word: str, *, site_0_last: bool) -> Piece:
    if word.strip("IXYZ_"):
        raise InputError(f"{word[:60]!r} is no label of I, X, Y and Z")
    ordered = word[::-1] if site_0_last else word
    return placed_piece(weight, ((match.start(), match[0]) for match in _PAULI.finditer(ordered)))


def with_labels_placed(pieces: list[Piece], *, order_in_doubt: bool = False) -> Sum:
    """The sum with sites for its labels. With `order_in_doubt`, its spelling fits libraries of both orders."""
    words = list(dict.fromkeys(letters for _, letters, sites in pieces if letters and not sites))
    labels = [word for word in words if not is_pattern(word)]
    if not labels:
        return Sum(pieces)
    _check_all_are_labels(words, labels)
    is_stims = any("_" in word for word in labels)
    if is_stims and any("I" in word for word in labels):
        raise InputError("it mixes Stim's labels, with _ and site 0 first, and Qiskit's, with I and site 0 last")
    if order_in_doubt and not is_stims and (uneven := [word for word in words if word != word[::-1]]):
        raise InputError(
            f"{uneven[0][:60]} could be {_reading(uneven[0], site_0_last=True)}, as in Qiskit, or "
            f"{_reading(uneven[0], site_0_last=False)}, as in Stim and Cirq; write the one that you mean"
        )
    placed = [
        piece if piece.sites else label_piece(piece.weight, piece.letters, site_0_last=not is_stims) for piece in pieces
    ]
    return Sum(placed, len(labels[0]))


def pattern_or_label(word: str) -> InputError:
    """The refusal of a word that has both readings."""
    place = "site" if len(word) == 1 else "bond"
    return InputError(
        f"{word} could stand on every {place}, or be the label of {_reading(word, site_0_last=True)}; "
        f'write a sum such as "0.5 {word}" with no label in it for the first, and name the sites for the second'
    )


def check_width(width: int) -> None:
    if width > MAX_SITES:
        raise InputError(f"a label has {width:,} sites, over the limit of {MAX_SITES:,}")


def _check_all_are_labels(words: list[str], labels: list[str]) -> None:
    width = len(labels[0])
    check_width(width)
    for word in words:
        if is_pattern(word) and (len(word) != width or labels == ["II"]):
            raise pattern_or_label(word) if width < 3 or labels[0].strip("XYZ") else _too_long(labels[0])
        if len(word) != width:
            raise InputError(f"the labels {labels[0][:60]} and {word[:60]} differ in length")


def _too_long(word: str) -> InputError:
    return InputError(f"the term {word[:60]} acts on {len(word)} sites; the limit is 2 for a term that names no site")


def _reading(word: str, *, site_0_last: bool) -> str:
    _, letters, sites = label_piece(1, word, site_0_last=site_0_last)
    return spell([Term(1.0, letters, sites)])[:80]
