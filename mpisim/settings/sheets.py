"""A text as rows of cells, whether it was typed or saved by a spreadsheet. Sums and states are both read from these."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mpisim.common.errors import InputError

_ERROR_NAMES = r"DIV/0|VALUE|REF|NAME|NUM|NULL|SPILL|CALC|ERROR|FIELD|BUSY|WERT|BEZUG|ZAHL|VALEUR|VALOR|NOM|NOMBRE"
_FAILED_CELL = re.compile(rf"#[¡¿]?(?:{_ERROR_NAMES})[!?]|#(?:N/[AD]|NV|GETTING_DATA)\b")
_OVERFLOWN_CELL = re.compile(r"#{3,}\s*[,;\t]\s*[^\s,;#]|.*[,;]#{3,}[\s,;]*$")  # a number too wide for its column
_FILLED_LINE = re.compile(r"^.*\S.*$", re.MULTILINE)
_NO_CONTENT = re.compile(r"""[\s,;|"']*|[\s|:+]*[-=]{3}[-=\s|:+]*|sep=.|```\w*""")
_ENCLOSED = re.compile(r""""[^"]*"|\([^()]*\)|\[[^\[\]]*\]""")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?")
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SITE_AND_COMMA = re.compile(r"(?i)\t[IXYZ]_?\d+,")  # there a tab is only a space within a string
_LEDGER_NEGATIVE = re.compile(r"\(([\d.]+)\)|([\d.,]+)-")
_TYPOGRAPHY = str.maketrans("“”„‘’", '"""\'\'', "\ufeff\u200b")


class Row(NamedTuple):
    """A line that holds something, without its comment. Lines count from 1."""

    line: int
    text: str
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def place(self) -> str:
        return f"line {self.line} ({self.text.strip()[:60]!r})"

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.place}: {cause}")


def rows_of(text: str) -> Iterator[Row]:
    """The rows one by one, so that a reader can stop at its limit."""
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    line, position = 1, 0
    for match in _FILLED_LINE.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        content, mark, comment = match[0].partition("#")
        if mark and (_FAILED_CELL.match(mark + comment) or _OVERFLOWN_CELL.match(match[0])):
            raise Row(line, match[0], []).error("a cell holds a spreadsheet's error in place of a number")
        if not _NO_CONTENT.fullmatch(content.strip()):
            yield Row(line, content, _cells(content))


def with_decimal_points(rows: list[Row]) -> list[Row]:
    """The rows with a cell such as 0,5 as 0.5. A cell such as 1,250 needs another that shows what its comma is."""
    found = [(row, cell) for row in rows for cell in row.cells if "," in cell and _DECIMAL_COMMA.fullmatch(cell)]
    if not found:
        return rows
    if all(THOUSANDS.fullmatch(cell) for _, cell in found):
        row, cell = found[0]
        raise row.error(f"{cell} could be {cell.replace(',', '.')} or {cell.replace(',', '')}; write one of those")
    return [row._replace(cells=[_with_point(cell) for cell in row.cells]) for row in rows]


def check_signs(rows: list[Row]) -> None:
    """A spreadsheet can show -0.5 as (0.5) or as 0.5-, which arithmetic would read otherwise."""
    for row in rows:
        for cell in row.cells if len(row.cells) > 1 else ():
            if match := _LEDGER_NEGATIVE.fullmatch(cell):
                size = match[1] or match[2]
                raise row.error(f"{cell} could be {size} or -{size}; write one of those")


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column is 0, 1, 2 ... or 1, 2, 3 ..., as an index is."""
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def is_unnamed_header(row: Row) -> bool:
    """Whether the row is what pandas writes above columns that have no names: 0,1,2, or with an index ,0,1,2."""
    return len(row.cells) > 1 and row.filled[0] == "0" and counts_rows(row.filled) and bool(row.cells[-1])


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


def _cells(content: str) -> list[str]:
    """The line cut at its separator, except within quotes or brackets."""
    masked = _ENCLOSED.sub(lambda match: "." * len(match[0]), content)
    has_tabs = "\t" in masked.strip() and not _SITE_AND_COMMA.search(masked)
    separator = next((mark for mark in ";|" if mark in masked), "\t" if has_tabs else ",")
    if separator not in masked:
        separator = "\t"
    cells, start = [], 0
    for part in masked.split(separator):
        cells.append(content[start : start + len(part)].strip(" \t,\"'"))
        start += len(part) + 1
    return cells
