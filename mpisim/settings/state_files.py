"""A product state's file as a list of rows, one for each site: ⟨X⟩, ⟨Y⟩ and ⟨Z⟩, or a direction such as +z."""

import io
import re
from itertools import islice

import numpy as np

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.limits import MAX_SITES
from mpisim.settings.sheets import Row, counts_rows, is_unnamed_header, rows_of, with_decimal_points

_MOST_HEADINGS = 100
_AXIS = re.compile(r"(?:bloch|spin|sigma|pauli|exp|expectation|mean|[smnrbσ])?([xyz])(?:avg|mean|exp|value)?")
SITE_NAMES = (
    *(kind + ending for kind in ("site", "qubit", "wire", "node") for ending in ("", "s", "index", "number", "id")),
    *("index", "id", "i", "n", "q"),
)
PLACE_NAMES = ("row", "col", "column", "spin", "atom", "vertex", "position", "pos")
_ANGLES = {"theta", "phi", "θ", "φ", "ϕ"}
_DIRECTION_NAMES = ("state", "direction", "spin")
_STATE_WORD = re.compile(r"(?i)(?:n[eé]el|wall)(?:[-_][xyz])?|bloch:\S+|[rl]+|nan|inf|up|down|plus|minus")
_COMMENT = re.compile(r"(?im)^[ \t]*#+[ \t]*(?:columns?\b:?)?(.*)")


def check_sites(count: int) -> None:
    if count > MAX_SITES:
        raise InputError(f"it has more sites than the limit of {MAX_SITES:,}")


def saved_array(data: bytes) -> np.ndarray:
    """The content of a file that numpy.save wrote."""
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"it is no array of numbers: {error}") from None


def array_rows(data: bytes) -> np.ndarray:
    array = saved_array(data)
    if array.ndim not in (1, 2) or array.shape[-1] != 3:
        raise InputError(f"the array has the shape {array.shape}, and must have ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ on each row")
    return np.atleast_2d(array)


def table_rows(text: str) -> list[list[str]]:
    """The cells of each site, in the order of the sites, and without titles, header and index."""
    text = re.sub(r"\][ ,]*\[", "\n", values.plain_text(text))
    text = _COMMENT.sub(_as_header, text, count=_MOST_HEADINGS)
    if text.lstrip().startswith("["):  # JSON, or a printed array
        text = re.sub(r"[\[\]]", " ", re.sub(r"(?<=[\[,])\s*\n\s*(?=[-\d])", " ", text))
    rows = list(islice(rows_of(text), MAX_SITES + _MOST_HEADINGS + 1))
    check_sites(len(rows) - _MOST_HEADINGS)
    start = next((index for index, row in enumerate(rows) if not _is_heading(row)), len(rows))
    headings, body = rows[:start], with_decimal_points(rows[start:])
    if not body:
        return []
    if headers := [row for row in headings if _value_columns(_names(row))]:
        return _under_header(headers[-1], body)
    if headings and not is_unnamed_header(headings[-1]) and len(headings[-1].filled) == len(body[0].filled) > 2:
        raise headings[-1].error("a header must name the columns x, y and z")
    if headings:
        _check_is_a_title(headings[-1])
    return _without_header(body)


def _as_header(comment: re.Match[str]) -> str:
    """numpy.savetxt writes its header as a comment, which matters where the order is not x, y, z."""
    rows = list(rows_of(comment[1]))
    names = _names(rows[0]) if rows else []
    axes = [name for name in names if name not in SITE_NAMES]
    return comment[1] if sorted(axes) == ["x", "y", "z"] != axes else comment[0]


def _check_is_a_title(row: Row) -> None:
    """Under "Sz", a 1 means up, but a bare 1 is |1⟩, which is down."""
    names = set(_names(row)) - {"", "r", *SITE_NAMES}
    if names and names <= {"x", "y", "z", *_ANGLES}:
        raise row.error("a header must name the columns x, y and z")


def _words(row: Row) -> list[str]:
    return [word for cell in row.filled for word in re.findall(r"[^\s,;\"']+", cell)]


def _cells(row: Row) -> list[str]:
    return row.cells if len(row.filled) > 1 else _words(row)


def _names(row: Row) -> list[str]:
    """The cells in lower case and without decoration, so that ⟨X⟩, S_x and x are all x."""
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in _cells(row)]
    return [axis[1] if (axis := _AXIS.fullmatch(name)) else name for name in names]


def _value_columns(names: list[str]) -> list[int]:
    if all(names.count(axis) == 1 for axis in "xyz"):
        return [names.index(axis) for axis in "xyz"]
    named = [index for index, name in enumerate(names) if name in _DIRECTION_NAMES]
    return named if len(named) == 1 and set(names) <= {"", *_DIRECTION_NAMES, *SITE_NAMES} and len(names) > 1 else []


def _is_heading(row: Row) -> bool:
    if is_unnamed_header(row) and (len(row.filled) == 3 or row.cells == ["", "0"]):
        return True
    if _value_columns(_names(row)) and not re.search(r"(?i)[+-][xyz]", row.text):
        return True
    first = _words(row)[0]
    return bool(re.match(r"[^\W\d_]{2}", first.lstrip("(<*=%/") or row.text)) and not _STATE_WORD.fullmatch(first)


def _under_header(header: Row, body: list[Row]) -> list[list[str]]:
    names = _names(header)
    body = [row for row in body if row.cells != header.cells]
    table = [row.cells if len(header.filled) > 1 and len(row.filled) > 1 else _words(row) for row in body]
    if all(len(cells) == len(names) + 1 and cells[-1] for cells in table) and counts_rows([row[0] for row in table]):
        names = ["", *names]  # an index that the header leaves out
    columns = _value_columns(names)
    site_columns = [index for index, name in enumerate(names) if name in SITE_NAMES]
    for row, cells in zip(body, table):
        if len(cells) == 1 and cells[0].lower().lstrip("+-") in tuple("xyzrl") and not site_columns:
            continue  # a direction in place of the three numbers
        if any(cells[len(names) :]) or not all(cells[index : index + 1] not in ([], [""]) for index in columns):
            raise row.error(f"its cells do not fit the header on line {header.line}")
    found = [cells if len(cells) == 1 else [cells[index] for index in columns] for cells in table]
    if site_columns:
        column = min(site_columns, key=lambda index: SITE_NAMES.index(names[index]))
        return in_order_of_sites(found, ["".join(cells[column : column + 1]) for cells in table], header)
    index = [cells[0] for cells in table]
    if not names[0] and all(map(str.isdecimal, index)) and index != sorted(index, key=float):
        raise header.error("the first column is out of order, and could be the sites or not; name it site, or drop it")
    check_places_ascend(header, names, table)
    return found


def check_places_ascend(header: Row, names: list[str], table: list[list[str]]) -> None:
    """Columns such as row and column are not read, so the lines must already go through the sites row by row."""
    columns = [index for name in PLACE_NAMES for index, own in enumerate(names) if own == name]
    written = [[cells[index] for index in columns if index < len(cells)] for cells in table]
    places = [[float(cell) for cell in cells if cell.isdecimal()] for cells in written]
    if places != sorted(places):
        raise header.error(f"the rows are not in the order of {names[columns[0]]}; sort them, or add a column site")


def in_order_of_sites(rows: list[list[str]], sites: list[str], header: Row) -> list[list[str]]:
    numbers = [re.sub(r"^q|\.0*$", "", site.lower()) for site in sites]
    if not all(map(str.isdecimal, numbers)) or not counts_rows(sorted(numbers, key=float)):
        raise header.error(f"the column of sites must hold each number from 0 to {len(rows) - 1} once")
    return [row for _, row in sorted(zip(map(int, numbers), rows))]


def _without_header(body: list[Row]) -> list[list[str]]:
    table = [_words(row) for row in body]
    if all(len(cells) == 4 for cells in table) and counts_rows([cells[0] for cells in table]):
        return [cells[1:] for cells in table]
    if len(table) > 1 and all(len(cells) == 2 and cells[1][-1].isalpha() for cells in table):
        return in_order_of_sites([cells[1:] for cells in table], [cells[0] for cells in table], body[0])
    has_vectors = any(len(cells) == 3 for cells in table)
    for row, cells in zip(body, table):
        if has_vectors and cells in (["0"], ["1"]) and len(row.cells) > 2:
            raise row.error("two of ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ are missing")
    return table
