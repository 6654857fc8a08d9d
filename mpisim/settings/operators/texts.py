"""A whole text of terms: what kind it is, where its titles end, and which of its lines belong together."""

import re

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.limits import MAX_TERMS_IN_A_SUM
from mpisim.settings.operators.cells import is_string
from mpisim.settings.operators.columns import is_header, names_a_weight, names_sites, read_columns
from mpisim.settings.operators.labels import check_width, with_labels_placed
from mpisim.settings.operators.lines import check_typed, read_lines
from mpisim.settings.operators.literals import is_literal, read_literal
from mpisim.settings.operators.sums import Piece, Sum, check_count
from mpisim.settings.sheets import Row, check_signs, is_unnamed_header, rows_of, with_decimal_points

_COMMENT = re.compile(r"#.*")
# As in "H = ...". Neither "h = 0.5" nor "X0 = 0.5" names the sum.
_NAME = re.compile(
    r"(?m)^[ \t]*(?![XYZ][XYZ\d]*\b)[A-Za-z]\w*[ \t]*=(?![ \t]*[-+\d.eE/]+[ \t]*(?:#.*)?$)[ \t]*(?![,;\t|]$)"
)
_SPARSE_OBSERVABLE = re.compile(r"<SparseObservable with \d+ terms? on (\d+) qubits?: (.*)>", re.DOTALL)
_SITE = r"(?:_?\d+|\((?:Q\()?\d+\)+)"
_ANY_STRING = re.compile(rf"[XYZ]{_SITE}(?:[ *@]*[IXYZ]{_SITE})*|[IXYZ_]{{3,}}")
_LINE_WITH_A_STRING = re.compile(r"(?m)^.*?\b[XYZ]+(?:\b|\d).*")
_MODELS_NAME = re.compile(r"(?i)\b[XYZ]+\d?[ -](?=chain|model|hamiltonian|ladder|lattice|spin|gauge|heisenberg)")
_PART_OF_A_TERM = re.compile(r"(?i)^\W*\d[\d.]*(?![\d.:/-])|\b[IXYZ]_?[\d(]|\b[IXYZ_]*[XYZ][IXYZ_]*\b")
_SPIN_WORD = re.compile(r"(?i)\b(?:(?:s|σ|sigma|pauli)_?[xyz](?:_?\d+)?)+\b")  # such as SzSz, which is no title
_WORD_AND_WEIGHT = re.compile(r"\w+[\s,;:|]+(?:[+-]?\d*[.,]\d+|-\d+|\d+(?=[eE]))(?:[eE][+-]?\d+)?[\s,;|]*")
# Labels that Stim or Cirq may have printed, with site 0 first: +XYZ, +XIZ, -XYZ and (0.5+0j)*XIZ.
_EITHER_ORDER = re.compile(
    r"(?m)^(?:\+[IXYZ]+|-[XYZ]+|\(\S+j\)\*[IXYZ]+)$|(?:^|[\s,;])\+[IXYZ]+(?=[\s,;]+[+-]?[\d.]+$)"
)


def read_text(text: str, *, is_typed: bool = False) -> Sum:
    """The sum in a file's text, or in a setting's own text if it `is_typed`."""
    text = values.plain_text(text)
    bare = _COMMENT.sub("", text).strip()
    _check_size(bare)
    if match := _SPARSE_OBSERVABLE.fullmatch(bare):
        return Sum(read_text(match[2]).pieces, int(match[1]))
    if is_literal(literal := _NAME.sub("", bare, count=1)):
        return read_literal(literal)
    rows = _statements(list(rows_of(_NAME.sub("", text, count=1) if _NAME.match(bare) else text)))
    pieces = _read_typed(rows[0]) if is_typed and len(rows) == 1 else _read_rows(rows)
    return with_labels_placed(pieces, order_in_doubt=bool(_EITHER_ORDER.search(bare)))


def _check_size(text: str) -> None:
    """Counts the terms by patterns alone, which is far quicker than reading them."""
    if len(text) < 2 * MAX_TERMS_IN_A_SUM:
        return
    text = text.upper()
    strings = set(_ANY_STRING.findall(text))
    check_count(len(strings))
    check_width(max((len(string) for string in strings if not string.strip("IXYZ_")), default=0))
    check_count(max(text.count("',"), text.count('",')) if "], " in text else text.count("):"))  # printed by Python
    if text.count("\n") >= MAX_TERMS_IN_A_SUM:
        check_count(len(set(_LINE_WITH_A_STRING.findall(text))))


def _read_typed(row: Row) -> list[Piece]:
    try:
        check_typed(row)
        return read_lines([row])
    except InputError as error:
        raise InputError(str(error).removeprefix(str(row.error("")))) from None


def _read_rows(rows: list[Row]) -> list[Piece]:
    start = next((index for index, row in enumerate(rows) if not _is_heading(row)), len(rows))
    headings, body = rows[:start], with_decimal_points(rows[start:])
    if not body:
        raise InputError('it holds no term like "0.5 Z1 Z2"')
    if headings and (name := _NAME.match(body[0].text)) and len(body[0].cells) == 1:
        body[0] = body[0]._replace(cells=[body[0].text[name.end() :]])
    check_signs(body)
    headers = [row for row in headings if is_header(row)]
    if headers and len(headers[-1].filled) > 1 and len(body[0].cells) > 1:
        return read_columns(headers[-1], body)
    if headers and names_sites(headers[-1]):
        header, *spaced = (row._replace(cells=" ".join(row.filled).split()) for row in (headers[-1], *body))
        if all(len(row.cells) == len(header.cells) for row in spaced):
            return read_columns(header, spaced)
    return read_lines(body, has_weights=bool(headers) and names_a_weight(headers[-1]))


def _is_heading(row: Row) -> bool:
    """Whether the row is a header or a title. A mistyped term must pass for neither, or it would be lost in silence."""
    if is_unnamed_header(row):
        return True
    if is_header(row) and len(row.filled) > 1:
        return True
    if _WORD_AND_WEIGHT.fullmatch(row.text.strip()):
        return False
    text = _SPIN_WORD.sub("", _MODELS_NAME.sub("", row.text))
    has_a_word = re.search(r"\b(?!nan\b|inf\b|sigma\b)[^\W\d_]{3,}\b(?!\()", text, re.IGNORECASE)
    return bool(has_a_word) and not _PART_OF_A_TERM.search(text) and not any(map(is_string, row.filled))


def _statements(rows: list[Row]) -> list[Row]:
    """The rows, with those joined that an open bracket or a last operator ties to the next."""
    statements: list[Row] = []
    tied: list[Row] = []
    depth = 0
    for row in rows:
        text = row.text.rstrip(" \t\\")
        depth += text.count("(") + text.count("[") - text.count(")") - text.count("]")
        if text.endswith("+") and not tied and depth <= 0 and row is not rows[-1]:  # as OpenFermion ends its lines
            statements.append(row._replace(cells=[*row.cells[:-1], row.cells[-1].rstrip(" \t\\+")]))
        elif (depth > 0 or (text.endswith(tuple("+-*@")) and len(row.cells) == 1)) and row is not rows[-1]:
            tied.append(row._replace(text=text))
        elif tied:
            whole = " ".join(part.text.strip() for part in [*tied, row])
            statements.append(Row(tied[0].line, whole, [whole]))
            tied, depth = [], 0
        else:
            statements.append(row._replace(cells=[*row.cells[:-1], row.cells[-1].rstrip(" \\")]))
            depth = 0
    return [row for row in statements if row.filled]
