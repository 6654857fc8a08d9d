"""Decimal commas, as a spreadsheet writes them in much of the world."""

import re
from collections.abc import Sequence
from dataclasses import replace

from mpisim.settings.graphs.graph import GraphBuilder, is_numeric
from mpisim.settings.graphs.lines import Line
from mpisim.settings.sheets import THOUSANDS

_DECIMAL = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with a decimal point or comma."""
    return is_numeric(cell) or _DECIMAL.fullmatch(cell) is not None


def with_points(builder: GraphBuilder, rows: list[Line], columns: Sequence[int]) -> list[Line]:
    """The rows with a point for each decimal comma in these columns. A site's name, such as 1,2, must stay as it is."""
    cells = [(row, cell) for row in rows for index, cell in enumerate(row.cells) if index in columns]
    commas = [(row, cell) for row, cell in cells if _DECIMAL.fullmatch(cell)]
    if not commas:
        return rows
    first, example = commas[0]
    if pointed := [row for row, cell in cells if "." in cell]:
        raise builder.error(first.place, f"{example} has a comma, but line {pointed[0].number} has a point; use one")
    if ";" not in first.text and all(THOUSANDS.fullmatch(cell) for _, cell in commas):
        readings = f"{example.replace(',', '.')} or {example.replace(',', '')}"
        raise builder.error(first.place, f"{example} could be {readings}; write it without a comma")
    builder.notes.append(f"a comma in a number is read as its decimal point, as in {first.place}")

    def mended(index: int, cell: str) -> str:
        return cell.replace(",", ".") if index in columns and _DECIMAL.fullmatch(cell) else cell

    return [replace(row, cells=[mended(index, cell) for index, cell in enumerate(row.cells)]) for row in rows]
