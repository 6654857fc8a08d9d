"""Lines of terms without a header. Each is a sum, or one string with its weight before or after it."""

import re

from mpisim.common.errors import InputError, blaming
from mpisim.settings.operators.cells import (
    NUMBER,
    STRING,
    check_index_is_no_site,
    is_number,
    is_string,
    on_sites,
    weight_in,
    weighted,
)
from mpisim.settings.operators.formulas import read_formula, respelled
from mpisim.settings.operators.sums import Piece, merged
from mpisim.settings.sheets import Row, counts_rows

_WEIGHT_LAST = re.compile(rf"({STRING})(?:\s*:\s*|\s)\s*({NUMBER})")
_BEFORE_A_SIGN = re.compile(rf"({NUMBER})\s+(?=[+-]\S)({STRING})")
_SITES = r"((?: \d{1,12})*)"
_APART = re.compile(rf"([IXYZ]+){_SITES} ({NUMBER})"), re.compile(rf"({NUMBER}) ([IXYZ]+){_SITES}")
_DECIMAL_COMMA_FIRST = re.compile(r"\s*\d+,\d+\s")
_AS_A_SITE = re.compile(r"(?i)([XYZ])_?(\d+),(\d+)")  # as --site takes a row and a column
_NOTE = re.compile(r"(?i)(?![IXYZ\s]+[+-]|[IXYZ]_?\d)[^\W\d_].*")  # it starts with a word, and not as a sum does


def read_lines(rows: list[Row], *, has_weights: bool = False) -> list[Piece]:
    """The pieces of all rows. With `has_weights`, a title has said that a number beside a string is its weight."""
    rows = _without_index([_without_notes(row) for row in rows])
    if pieces := _with_sites_apart(rows):
        return pieces
    _check_no_cell_is_lost(rows)
    _check_no_row_is_a_list(rows)
    splits = [_string_and_weight(row) for row in rows]
    if not has_weights:
        _check_no_weight_is_a_site(rows, splits)
    pieces = []
    for row, split in zip(rows, splits):
        with blaming(row.place):
            pieces += weighted(split[0], weight_in(split[1])) if split else merged(read_sum(_joined(row)))
    return pieces


def read_sum(text: str) -> list[Piece]:
    """A formula, unless it is a number and a signed string, which may be a weight and what Stim prints."""
    match = _BEFORE_A_SIGN.fullmatch(respelled(text))
    if not match:
        return read_formula(text)
    weight, string = match.groups()
    if re.search(r"_(?!\d)", string):
        return weighted(string, weight_in(weight))
    raise InputError(f'it could be "{weight} * {string}" or "{weight} {string[0]} {string[1:]}"; write one of those')


def check_typed(row: Row) -> None:
    """On a line of a file, "Z0 -1.5" is a string and its weight. Typed, it could as well be a sum."""
    split = _string_and_weight(row)
    if split and len(row.filled) == 1 and split[1][0] in "+-":
        raise _weight_or_constant(*split)
    if match := _AS_A_SITE.fullmatch(row.text.strip()):
        letter, first, second = match.groups()
        raise InputError(
            f'it could be "{second} {letter}{first}", or {letter} at row {first} and column {second}; '
            "write the weight first, or the site's number"
        )


def _weight_or_constant(string: str, number: str) -> InputError:
    return InputError(f'it could be "{number} * {string}" or "{string} {number[0]} {number[1:]}"; write one of those')


def _joined(row: Row) -> str:
    return re.sub("[\"']", " ", " ".join(row.filled)).strip()


def _string_and_weight(row: Row) -> tuple[str, str] | None:
    """The two parts of a row whose weight stands apart, or None if the row is a formula."""
    cells = row.filled
    if len(cells) > 1 and is_number(cells[-1]) and (len(cells) > 2 or "\t" not in row.text or is_string(cells[0])):
        if any(map(is_number, cells[:-1])):
            raise row.error("it has several numbers; add a header that names the columns, such as term,weight,note")
        return " ".join(cells[:-1]), cells[-1]
    if len(cells) > 1 and is_number(cells[0]) and cells[1][0] in "+-" and "\t" not in row.text:
        return " ".join(cells[1:]), cells[0]
    match = _WEIGHT_LAST.fullmatch(respelled(_joined(row)).strip())
    if not match:
        return None
    string, number = match[1].strip(), match[2]
    if string[0] in "+-" and number[0] in "+-" and re.search(r"\d", string):
        raise row.error(_weight_or_constant(string, number))
    return string, number


def _without_notes(row: Row) -> Row:
    """The row without the cells of words that stand beside a string and its weight."""
    if len(row.cells) < 3 or not any(map(is_number, row.cells)) or not any(map(is_string, row.cells)):
        return row
    last = max(index for index, cell in enumerate(row.cells) if is_number(cell) or is_string(cell))
    notes = [cell for cell in row.cells[last + 1 :] if cell]
    is_whole = notes and row.cells[0].isdecimal() and not any(map(is_number, row.cells[1:]))  # perhaps an index
    if is_whole or not all(map(_NOTE.fullmatch, notes)):
        return row
    return row._replace(cells=row.cells[: last + 1])


def _without_index(rows: list[Row]) -> list[Row]:
    """The rows without a first column that only counts them."""
    parts = [row.filled if len(row.filled) > 1 else row.filled[0].split(maxsplit=1) for row in rows]
    if len(rows) < 2 or min(map(len, parts)) < 2 or not counts_rows([cells[0] for cells in parts]):
        return rows
    rest = [row._replace(cells=cells[1:]) for row, cells in zip(rows, parts)]
    are_bare = [is_string(_joined(row)) for row in rest]
    if all(are_bare) and parts[0][0] == "0":
        raise rows[0].error("the numbers 0, 1 ... could be weights or count the rows; add a header such as weight,term")
    have_weights = [any(map(is_number, _joined(row).split())) and not re.search(r"\s[+-]\s", row.text) for row in rest]
    if any(are_bare) and any(have_weights) and parts[0][0] == "0":
        raise rows[are_bare.index(True)].error("the weight is missing, if the first column counts the rows")
    starts_a_sum = any(re.match(r"[^+-]*[IXYZ].*[+-].*[IXYZ]", _joined(row).upper()) for row in rest)
    if starts_a_sum or not all(have_weights):
        return rows
    if all(_DECIMAL_COMMA_FIRST.match(row.text) for row in rows):
        raise rows[0].error("its comma could be a decimal comma, or follow a count of the rows; write a decimal point")
    check_index_is_no_site(rows[0], (word for row in rest for word in _joined(row).split()))
    return rest


def _with_sites_apart(rows: list[Row]) -> list[Piece] | None:
    """The pieces, if every row is like "ZZ 0 1 0.5" or "0.5 ZZ 0 1", and some weight cannot be taken for a site."""
    found = []
    for row in rows:
        text = " ".join(re.sub(r"[\[\],]", " ", _joined(row)).upper().split())
        if match := _APART[0].fullmatch(text):
            letters, sites, weight = match.groups()
        elif match := _APART[1].fullmatch(text):
            weight, letters, sites = match.groups()
        if not match or len(letters) != len(sites.split()):
            return None
        found.append((letters, sites, weight))
    if all(weight.isdecimal() for _, _, weight in found):
        return None
    return [on_sites(letters, list(map(int, sites.split())), weight_in(weight)) for letters, sites, weight in found]


def _check_no_cell_is_lost(rows: list[Row]) -> None:
    """A bare string has the weight 1, and a bare number is a constant, unless its other half has gone missing."""
    tabled = [row for row in rows if len(row.filled) > 1]
    weight_columns = {index for row in tabled for index, cell in enumerate(row.cells) if is_number(cell)}
    bare = [row for row in rows if is_string(_joined(row))]
    for row in bare:
        if any(index < len(row.cells) and not row.cells[index] for index in weight_columns):
            raise row.error("the weight is missing")
    for row in rows:
        if len(rows) > 1 and len(row.filled) == 1 and is_number(number := row.filled[0]):
            if tabled and len(row.cells) > 1:
                raise row.error(f"the Pauli string is missing; a constant has the string I, as in {number},I")
            if bare or number.isdecimal():
                raise row.error(f'it could be a constant, or belong to another line; write a constant as "{number} I"')


def _check_no_row_is_a_list(rows: list[Row]) -> None:
    """As in "X,Z" or "Z0;Z1", strings with no weight could be factors or terms. "Z0,Z1" is a product."""
    for row in rows:
        cells = row.filled
        is_listed = ";" in row.text or ("," in row.text and not re.search(r"\d", row.text))
        if len(cells) > 1 and is_listed and all(map(is_string, cells)):
            raise row.error(f'it could be "{" ".join(cells)[:60]}" or "{" + ".join(cells)[:60]}"; write one of those')


def _check_no_weight_is_a_site(rows: list[Row], splits: list[tuple[str, str] | None]) -> None:
    """The 1 in "X 1" is a weight only if other lines end in theirs, and no other line is X with a whole number."""
    ended = [(row, split[0].upper().lstrip("+-"), split[1]) for row, split in zip(rows, splits) if split]
    doubtful = [(row, letter, number) for row, letter, number in ended if len(letter) == 1 and number.isdecimal()]
    doubtful = [entry for entry in doubtful if entry[1] != "I"]
    is_repeated = len({letter for _, letter, _ in doubtful}) < len(doubtful)
    names_sites = any(re.search(r"\d", string) for _, string, _ in ended)
    for row, letter, number in doubtful:
        if is_repeated or len(ended) == len(doubtful) or (names_sites and number == "0"):
            raise row.error(
                f"it could be {letter} on site {number}, or on every site with the weight {number}; "
                f'write "{letter}{number}" or "{number} {letter}"'
            )
