"""Lattices from a user's edge list: two site numbers a line, and optionally that bond's J."""

import re
from functools import lru_cache
from pathlib import Path

from mpisim.common.errors import InputError
from mpisim.model.lattice import Lattice
from mpisim.settings import values
from mpisim.settings.limits import MAX_SITES

EdgeList = tuple[tuple[int, int, float | None], ...]

_site_number = values.integer(0, MAX_SITES - 1)
_OTHER_COLUMNS = ("jij", "j_ij", "coupling", "weight", "index", "id", "edge", "bond")  # than a site


def read_edge_list(path: Path) -> EdgeList:
    bonds: dict[tuple[int, int], float | None] = {}
    header: list[str] = []
    for number, line in enumerate(values.read_text(path).split("\n"), start=1):
        fields = _fields(line)
        if not fields:
            continue
        if not bonds and not any(re.fullmatch(r"[+-]?[\d.]+", field) for field in fields[:2]):
            header = fields
            continue
        try:
            _check_header(header, fields)
            a, b, coupling = _bond(fields)
            if bonds.setdefault((a, b), coupling) != coupling:
                raise InputError(f"the bond {a}-{b} was given before, with another J")
        except InputError as error:
            raise InputError(f"{path}, line {number} ({line.strip()[:60]!r}): {error}") from None
    if not bonds:
        raise InputError(f"{path} holds no bond; each line needs two site numbers")
    return tuple((a, b, coupling) for (a, b), coupling in sorted(bonds.items()))


@lru_cache(maxsize=64)
def lattice_from_edges(bonds: EdgeList) -> Lattice:
    """Sites keep their numbers, so a number that no bond names is a site without neighbours."""
    edges = tuple((a, b) for a, b, _ in bonds)
    return Lattice(max(b for _, b in edges) + 1, edges, tuple(coupling for _, _, coupling in bonds))


def _fields(line: str) -> list[str]:
    """Brackets may wrap a line, but round a number they could mean a minus. A cell like #DIV/0! is no comment."""
    line = re.split(r"^[#%]|//|(?<![,;\t])#|#\s", values.plain(line))[0].strip()
    if line.startswith(("(", "[", "{")):
        line = re.sub(r"[()\[\]{}]", " ", line)
    if re.search(r"[\"'][+-]?\d+,\d+[\"']|^[^,]*\w[\s;|]+[\w\"']+[\s;|]+[+-]?\d+,\d", line):
        separators = r"[\s;|]+"  # the comma is inside a number, where the parser will name it
    else:
        separators = r"[\s;|,]+"
    return [field for field in re.split(separators, re.sub(r"[\"']", " ", line)) if field]


def _check_header(header: list[str], fields: list[str]) -> None:
    """A header whose columns are not site, site, J would be misread in silence."""
    names = [name.lower() for name in header]
    if len(fields) != 3:
        return
    if len(names) == 2:
        raise InputError("the header names two columns but the line has three; name the third J, or drop the index")
    if len(names) == 3 and (names[0] in ("j", *_OTHER_COLUMNS) or names[1] in _OTHER_COLUMNS):
        raise InputError(f"the columns must be site, site, J, but the header says {', '.join(header)}")


def _bond(fields: list[str]) -> tuple[int, int, float | None]:
    if len(fields) not in (2, 3):
        raise InputError("expected two site numbers and optionally J, with a point for decimals")
    try:
        a, b = sorted(_site_number(field) for field in fields[:2])
    except InputError as error:
        raise InputError(f"a site's number: {error}") from None
    if a == b:
        raise InputError(f"site {a} is joined to itself")
    return a, b, values.real()(fields[2]) if len(fields) == 3 else None
