"""Sizes and tables as text. A table is a list of rows."""

import math
from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]


def format_cell(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(format_cell, value))
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return "" if value is None else printable(str(value).replace("\n", " "))


def printable(text: str) -> str:
    """Replaces control characters, since text from a user, such as a file's name, must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def shortened(text: str, longest: int = 60) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def format_table(rows: Sequence[Row]) -> str:
    names = columns(rows)
    cells = [names, *([format_cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip() for line in cells)


def format_bytes(size: float) -> str:
    for unit, factor in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= factor:
            return f"{size / factor:.4g} {unit}"
    return f"{size / 1e3:.4g} kB"


def format_duration(seconds: float) -> str:
    """A time as a flag takes it, such as 30m. It is rounded up."""
    for unit, factor in (("d", 86400), ("h", 3600), ("m", 60)):
        if seconds >= 2 * factor:
            return f"{math.ceil(seconds / factor)}{unit}"
    return f"{math.ceil(seconds)}s"


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place."""
    if not math.isfinite(value + error) or error == 0:
        return format_cell(float(value))
    places = min(12, max(1, 1 - math.floor(math.log10(error))))
    return f"{value:.{places}f} ± {error:.{places}f}" if places < 6 else f"{value:.{places}f} ± {error:.1e}"
