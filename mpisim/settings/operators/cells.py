"""What one cell of a file of terms can hold: a weight, a Pauli string, or a list of sites."""

import re
from collections import Counter
from collections.abc import Iterable

from mpisim.common.errors import InputError
from mpisim.settings.operators.formulas import DECIMAL, read_formula, respelled
from mpisim.settings.operators.sums import Piece, placed_piece, scaled
from mpisim.settings.sheets import Row

_REAL = rf"[+-]?{DECIMAL}(?:\s*/\s*{DECIMAL})?"
NUMBER = rf"(?:{_REAL}(?:[+-]{DECIMAL}J|J)?|\(\s*{_REAL}(?:\s*[+-]\s*{DECIMAL}J|J)?\s*\))"
STRING = r"[+-]?\[?(?:[IXYZ]_?\d{1,12}(?:[\s,*·@⊗]*[IXYZ]_?\d{1,12})*|[XYZ]\s+[XYZ]|[IXYZ_]+)\s*\]?"

_NUMBER = re.compile(NUMBER)
_STRING = re.compile(STRING)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(respelled(cell)))


def is_string(cell: str) -> bool:
    """Whether the cell is one Pauli string with no weight, though perhaps with a sign."""
    return bool(_STRING.fullmatch(respelled(cell).strip()))


def weight_in(cell: str) -> complex:
    if not is_number(cell):
        raise InputError(f"the weight {cell[:40]!r} is no number" if cell else "the weight is missing")
    return sum(piece.weight for piece in read_formula(cell))


def weighted(string: str, weight: complex) -> list[Piece]:
    if not is_string(string):
        raise InputError(f"{string[:40]!r} is not one Pauli string" if string else "the Pauli string is missing")
    return scaled(read_formula(string), weight)


def on_sites(letters: str, sites: list[int], weight: complex) -> Piece:
    """A string whose letters and sites are given apart, in the same order."""
    letters = letters.upper().replace(" ", "")
    if letters.strip("IXYZ"):
        raise InputError(f"the term {letters[:40]} on {sites[:9]} is no Pauli string")
    if len(letters) != len(sites) and letters.strip("I"):
        raise InputError(f"{letters[:40]} needs {len(letters)} site(s), and has {len(sites)}")
    return placed_piece(weight, zip(sites, letters))


def check_index_is_no_site(row: Row, words: Iterable[str]) -> None:
    """Nobody lists X on every site twice, so the numbers beside a repeated X may well be its sites."""
    counts = Counter(word.upper() for word in words)
    for letter in "XYZ":
        if counts[letter] > 1:
            raise row.error(
                f"a column of whole numbers could count the rows, or give the sites of {letter}; "
                "drop it, or name the columns, as in site,term,weight"
            )
