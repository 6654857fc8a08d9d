"""Finds out a graph file's format from its content, and reads it."""

import io
import json
import re
from contextlib import suppress
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.graphs.graph import Graph, GraphBuilder, is_numeric
from mpisim.settings.graphs.lines import Line, literal, split_lines
from mpisim.settings.graphs.objects import add_matrix, add_object, binary_model
from mpisim.settings.graphs.tables import add_table
from mpisim.settings.limits import MAX_SITES

_NETWORKX_FORMATS = {
    "graphml": r"<graphml",
    "gexf": r"<gexf",
    "gml": r"(?m)^\s*graph\s*\[",
    "pajek": r"(?im)^\*vertices",
}
_SEPARATORS = str.maketrans(",;|-<>", "      ")
_COUNTED_CHARACTERS = 3 * 10**6
_MOST_TITLES = 100
_WRAPPER = re.compile(r"\s*(?:\w*Edge\w*|array|CouplingMap)\s*(?=[(\[])")  # as Python prints these


def read_graph(path: Path) -> Graph:
    builder = GraphBuilder(str(path))
    data = values.read_bytes(path)
    try:
        if data.startswith(b"\x93NUMPY"):
            add_object(builder, np.load(io.BytesIO(data), allow_pickle=False))
        else:
            _add_text(builder, values.decode(data, path))
    except InputError:
        raise
    except Exception as error:  # of a library's parser, or of a structure that is not what it claims to be
        raise InputError(f"{path} cannot be read as a graph ({type(error).__name__}: {error})") from None
    return builder.finish()


def _add_text(builder: GraphBuilder, text: str) -> None:
    start = text[:2000]
    if re.search(r"(?i)vartype\s*[=:]\s*binary", start):
        raise binary_model(builder)
    if name := next((name for name, mark in _NETWORKX_FORMATS.items() if re.search(mark, start)), None):
        add_object(builder, _through_networkx(builder, name, text))
    elif start.lstrip().lower().startswith("%%matrixmarket"):
        _add_matrix_market(builder, text)
    elif re.search(r"(?m)^\s*p\s+[a-z]+\s+\d+\s+\d+\s*$", text):
        _add_dimacs(builder, text)
    elif (structure := _structure(text)) is not None:
        add_object(builder, structure)
    elif re.search(r"(?m)^# GMT ", start):
        _add_adjacency_list(builder, [line for line in split_lines(text, may_be_wrapped=False) if line.cells])
    else:
        _check_size_of_table(builder, text)
        add_table(builder, split_lines(text))


def _check_size_of_table(builder: GraphBuilder, text: str) -> None:
    """Two columns hold sites, and so have few distinct words. To count those is far quicker than to read the lines."""
    if text.count("\n") < 2 * MAX_SITES:
        return
    rows = [line.split() for line in text[:_COUNTED_CHARACTERS].translate(_SEPARATORS).split("\n")]
    width = mode(map(len, rows))
    counts = [len({row[column] for row in rows if len(row) == width}) for column in range(width)]
    if width > 1 and sorted(counts)[1] > MAX_SITES + _MOST_TITLES:
        raise InputError(f"{builder.name} has more sites than the limit of {MAX_SITES:,}")


def _structure(text: str) -> Any:
    """The whole text as JSON or as a Python literal, or None."""
    wrapper = _WRAPPER.match(text)
    text = text[wrapper.end() if wrapper else 0 :].strip()
    if not text.startswith(("[", "{", "(")):
        return None
    found = None
    with suppress(ValueError):
        found = json.loads(text)
    found = literal(text) if found is None else found
    is_one_bond = isinstance(found, list | tuple | set) and all(map(is_numeric, found))
    return None if is_one_bond else found


def _through_networkx(builder: GraphBuilder, name: str, text: str) -> Any:
    try:
        import networkx
    except ImportError:
        raise InputError(f"{builder.name} is {name}, which networkx reads: pip install networkx") from None
    if name in ("gml", "pajek"):
        return getattr(networkx, f"parse_{name}")(text)
    return getattr(networkx, f"read_{name}")(io.BytesIO(re.sub(r"<\?xml.*?\?>", "", text).strip().encode()))


def _add_dimacs(builder: GraphBuilder, text: str) -> None:
    promised, found = 0, 0
    for number, raw in enumerate(text.split("\n"), start=1):
        line = Line(number, raw, raw.split())
        kind, *cells = line.cells or ["c"]
        if kind == "p":
            for site in range(1, min(int(cells[1]), MAX_SITES) + 1):
                builder.add_site(site, line.place)
            promised = int(cells[2])
        elif kind in ("e", "a") and len(cells) in (2, 3) and all(map(is_numeric, cells)):
            builder.add(cells[0], cells[1], cells[2] if len(cells) == 3 else None, line.place)
            found += 1
        elif not kind.startswith(("c", "#", "%")):
            raise builder.error(line.place, "in DIMACS, a bond is e and two sites")
    builder.notes.append("it is DIMACS")
    if found not in (promised, promised / 2, 2 * promised):  # some count both directions
        raise InputError(f"{builder.name} promises {promised} bonds, but has {found}; it may be cut short")


def _add_matrix_market(builder: GraphBuilder, text: str) -> None:
    banner = text.lstrip().split("\n")[0].lower().split()
    if banner[3] == "complex" or banner[4] == "skew-symmetric":
        raise InputError(f"{builder.name} is a {banner[3]} {banner[4]} matrix, but J must be real and symmetric")
    counts, *rows = (line for line in split_lines(text) if line.cells)
    size = int(counts.cells[0])
    if size != int(counts.cells[1]) or size >= MAX_SITES:
        raise builder.error(counts.place, f"the matrix must be square, and within the limit of {MAX_SITES:,} sites")
    entries: list[tuple[Any, Any, Any]]
    if banner[2] == "array":  # column by column; of a symmetric matrix, from the diagonal down
        promised = size * size if banner[4] == "general" else size * (size + 1) // 2
        places = ((a, b) for b in range(1, size + 1) for a in range(1 if banner[4] == "general" else b, size + 1))
        entries = [(a, b, row.cells[0]) for (a, b), row in zip(places, rows)]
    else:
        promised = int(counts.cells[2])
        entries = [(row.cells[0], row.cells[1], None if banner[3] == "pattern" else row.cells[2]) for row in rows]
    if len(rows) != promised:
        raise builder.error(counts.place, f"it promises {promised} entries, but {len(rows)} follow")
    builder.notes.append("Matrix Market counts its sites from 1, and so does this run")
    add_matrix(builder, size, [entry for entry in entries if entry[2] is None or float(entry[2])], first=1)


def _add_adjacency_list(builder: GraphBuilder, lines: list[Line]) -> None:
    """networkx's: a site and its neighbours on a line; or a site and their number, and then a line for each."""
    builder.notes.append("it is networkx's adjacency list")
    if not any(line.attributes is not None for line in lines):
        for line in lines:
            builder.add_site(line.cells[0], line.place)
            for neighbour in line.cells[1:]:
                builder.add(line.cells[0], neighbour, None, line.place)
        return
    bonds, site = [], ""
    for line in lines:
        if line.attributes is None:
            site = line.cells[0]
            builder.add_site(site, line.place)
        else:
            bonds.append((site, line.cells[0], line.attributes))
    add_object(builder, bonds)
