"""The setting `site_fields`: the field h on each site, as numbers or from a file."""

import os
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mpisim.common.errors import InputError, blaming
from mpisim.settings import values
from mpisim.settings.declaration import Setting
from mpisim.settings.limits import MAX_SITES
from mpisim.settings.sheets import Row, check_signs, counts_rows, is_unnamed_header, rows_of, with_decimal_points
from mpisim.settings.state_files import (
    PLACE_NAMES,
    SITE_NAMES,
    check_places_ascend,
    check_sites,
    in_order_of_sites,
    saved_array,
)

_MOST_HEADINGS = 100
_FIELD_NAME = re.compile(r"h[zi]?|(?:site|transverse|local)?fields?h?|values?")
_STARTS_AS_A_NUMBER = re.compile(r"(?i)[(+-]*(?:\.?\d|pi\b|π|nan\b|inf\b)|q\d+$")
_COORDINATES = ("x", "y", "z")  # on a grid, either of two could be the row
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d*)?")
_field = values.real()

Table = list[list[str]]


class FieldMap(tuple[float, ...]):
    """Fields that were written in rows and columns, which must then be those of the lattice."""

    shape: tuple[int, ...]


class _FieldsSetting(Setting):
    def read(self, name: str, given: Any) -> list[Any]:
        items = given if isinstance(given, list | tuple) else [given]
        with blaming(name):
            if any(map(_is_a_path, items[: MAX_SITES + 1])):
                if len(items) > 1:
                    raise InputError("give numbers, or one file; to sweep several files, write a [[run]] for each")
                return [_from_file(Path(items[0]).expanduser())]
            if getattr(given, "ndim", 1) > 1 and isinstance(given, np.ndarray):
                return [_from_array(given)]
            if hasattr(given, "to_csv"):
                return [_from_text(given.to_csv())]
        return super().read(name, given)


SITE_FIELDS = _FieldsSetting(_field, "h for each site, or a file of them", listed=True, commas="list or decimal")


def _is_a_path(item: Any) -> bool:
    """A number is never one, even where a file has that name."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    try:
        values.number(item)
    except InputError:
        return os.path.exists(os.path.expanduser(item)) or bool(re.search(r"\.[a-zA-Z]{3,4}$", item))
    return False


def _from_file(path: Path) -> tuple[float, ...]:
    data = values.read_bytes(path)
    text = None if data.startswith(b"\x93NUMPY") else values.decode(data, path)
    with blaming(path, ", "):
        return _from_array(saved_array(data)) if text is None else _from_text(text)


def _from_array(array: np.ndarray) -> tuple[float, ...]:
    check_sites(array.size)
    return _fields(array.ravel().tolist(), array.shape)


def _from_text(text: str) -> tuple[float, ...]:
    text = values.plain_text(text)
    if text.lstrip().startswith("["):  # JSON, or a printed array
        table = [row.replace(",", " ").split() for row in re.findall(r"\[([^\[\]]*)\]", text)]
    else:
        table = _table(list(islice(rows_of(text), MAX_SITES + _MOST_HEADINGS + 1)))
    cells = [cell for row in table for cell in row]
    check_sites(len(cells))
    is_rectangle = len(set(map(len, table))) == 1
    return _fields(cells, (len(table), len(table[0])) if is_rectangle else ())


def _fields(cells: list[Any], shape: tuple[int, ...]) -> tuple[float, ...]:
    fields = []
    for site, cell in enumerate(cells):
        with blaming(f"site {site}"):
            fields.append(_field(cell))
    if not fields:
        raise InputError("it holds no numbers")
    if sum(length > 1 for length in shape) < 2:
        return tuple(fields)
    laid_out = FieldMap(fields)
    laid_out.shape = shape
    return laid_out


def _table(rows: list[Row]) -> Table:
    """The fields as they are laid out, in the order of the sites, and without titles, header and index."""
    check_sites(len(rows) - _MOST_HEADINGS)
    start = next((index for index, row in enumerate(rows) if not _is_heading(row)), len(rows))
    headings, body = rows[:start], with_decimal_points(rows[start:])
    check_signs(body)
    if headings and _is_pandas_header(headings[-1]):
        return _by_first_column([_words(row) for row in body], headings[-1])
    if headers := [row for row in headings if _is_header(row)]:
        return _under_header(headers[-1], [row for row in body if row.cells != headers[-1].cells])
    return _without_header(body)


def _words(row: Row) -> list[str]:
    return [word for cell in row.filled for word in cell.split()]


def _cells(row: Row) -> list[str]:
    return row.cells if len(row.filled) > 1 or not row.cells[0] else _words(row)


def _names(row: Row) -> list[str]:
    """The cells in lower case, without decoration or a unit in brackets."""
    return [re.sub(r"[(\[].*|[\W_]", "", cell.lower()) for cell in _cells(row)]


def _is_pandas_header(row: Row) -> bool:
    """Whether it is what pandas writes above an index and columns without names."""
    return not row.cells[0] and is_unnamed_header(row)


def _is_heading(row: Row) -> bool:
    return _is_pandas_header(row) or not any(map(_STARTS_AS_A_NUMBER.match, row.filled))


def _is_header(row: Row) -> bool:
    """A line of one cell is a title, unless it is a list of known names."""
    known = [name in SITE_NAMES or bool(_FIELD_NAME.fullmatch(name)) for name in _names(row) if name]
    return any(known) if len(row.filled) > 1 else all(known) and bool(known)


def _under_header(header: Row, body: list[Row]) -> Table:
    names = _names(header)
    others = [index for index, name in enumerate(names) if name not in ("", *SITE_NAMES, *PLACE_NAMES)]
    columns = [index for index in others if _FIELD_NAME.fullmatch(names[index])] or others
    if len(columns) != 1:
        raise header.error("a header must name one column h")
    table = []
    for row in body:
        cells = _cells(row) + [""] * len(names)
        if any(cells[len(names) :]) or not cells[columns[0]]:
            raise row.error(f"its cells do not fit the header on line {header.line}")
        table.append(cells)
    fields = [[cells[columns[0]]] for cells in table]
    if site_names := [name for name in SITE_NAMES if name in names]:
        return in_order_of_sites(fields, [cells[names.index(site_names[0])] for cells in table], header)
    check_places_ascend(header, names, table)
    unread = [index for index, name in enumerate(names) if name in ("", *_COORDINATES) and index not in columns]
    for index in unread:
        numbers = [float(cells[index]) for cells in table if _PLAIN_NUMBER.fullmatch(cells[index])]
        if numbers != sorted(numbers):
            raise header.error("the rows may not be in the order of the sites; add a column site, or keep only h")
    return fields


def _by_first_column(table: Table, header: Row) -> Table:
    return in_order_of_sites([cells[1:] for cells in table], [cells[0] for cells in table], header)


def _without_header(body: list[Row]) -> Table:
    if body and all(re.fullmatch(r"[+-]?\d+(,\d+)?", row.text.strip()) for row in body):
        for row in (row for row in body if len(row.cells) > 1):
            raise row.error("the comma could be a decimal comma or separate two cells; write a point, or a header")
    table = [_words(row) for row in body]
    sites = [cells[0] for cells in table if len(cells) == 2 and cells[0].isdecimal()]
    has_index = len(sites) == len(table) > 1 and counts_rows(sorted(sites, key=float))
    return _by_first_column(table, body[0]) if has_index else table
