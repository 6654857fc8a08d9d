"""A text's lines as cells, whatever separates them."""

import ast
import csv
import re
from dataclasses import dataclass
from typing import Any

from mpisim.settings import values
from mpisim.settings.graphs.graph import is_numeric, tuple_name

_COMMENT = re.compile(r"^\s*[#%]|//|(?<![,;\t])#|#\s")  # a cell like #DIV/0! is none
_TUPLE = re.compile(r"""["']?\(([^()]*,[^()]*)\)["']?""")
_NUMPY_SCALAR = re.compile(r"np\.(?:u?int|float)\d+\(([^()]*)\)")
_DASHED = re.compile(r"(\d+)\s*(?:-+>?|<->)\s*(\d+)")


@dataclass
class Line:
    number: int
    text: str
    cells: list[str]
    attributes: dict | None = None  # as networkx writes them after a bond
    comment: str = ""

    @property
    def place(self) -> str:
        return f"line {self.number} ({self.text.strip()[:60]!r})"


def literal(text: str) -> Any:
    """A Python literal, or None. It is parsed, and never run."""
    try:
        return ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text).strip())
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def split_lines(text: str, may_be_wrapped: bool = True) -> list[Line]:
    """The lines that hold cells or a comment. An empty cell is kept, unless it ends the line."""
    lines = (_split(number, raw, may_be_wrapped) for number, raw in enumerate(text.split("\n"), start=1))
    return [line for line in lines if line.cells or line.comment]


def _split(number: int, raw: str, may_be_wrapped: bool) -> Line:
    leading_tabs = "\t" * (len(raw) - len(raw.lstrip("\t")))
    content = _NUMPY_SCALAR.sub(r"\1", values.plain(raw))
    attributes = None
    if (match := re.fullmatch(r"""([^{#%]*\w[^{#%]*?)["']?(\{.*\})["']?""", content)) is not None:
        attributes = literal(match[2])
        content = match[1] if isinstance(attributes, dict) else content
    content, *comment = _COMMENT.split(content, maxsplit=1)
    cells = _cells(leading_tabs + (_unwrapped(content.strip()) if may_be_wrapped else content.strip()))
    while cells and not cells[-1]:
        cells.pop()
    return Line(number, raw, cells, attributes if isinstance(attributes, dict) else None, "".join(comment).strip())


def _unwrapped(content: str) -> str:
    """Brackets may wrap a line, but round a number they could mean a minus, and round a site they make a tuple."""
    if match := _DASHED.fullmatch(content):
        return f"{match[1]} {match[2]}"
    if not content.startswith(("(", "[", "{", "]", ")")):
        return content
    if len(_TUPLE.findall(content)) < 2:
        return re.sub(r"[()\[\]{}]", " ", content).strip()
    inner = content.strip("[]{}, ")
    return inner[1:-1] if inner.startswith("((") else inner


def _cells(content: str) -> list[str]:
    tuples = [tuple_name(part.strip(" '\"") for part in inner.split(",")) for inner in _TUPLE.findall(content)]
    content = _TUPLE.sub("\ue000", content)
    unquoted = re.sub(r""""[^"]*"|'[^']*'""", "", content)
    separator = next((mark for mark in ";|\t," if mark in unquoted), " ")
    quote = "'" if content.lstrip().startswith("'") else '"'
    (parts,) = csv.reader([content], delimiter=separator, quotechar=quote, skipinitialspace=True)
    cells = []
    for part in (part.strip().strip("'") for part in parts):
        words = [word.rstrip(",") for word in part.split()]
        cells += words if words and all(is_numeric(word) or word == "\ue000" for word in words) else [part]
    remaining = iter(tuples)
    return [re.sub("\ue000", lambda _: next(remaining), cell) for cell in cells]
