"""A table of terms whose header says which columns hold the strings, their weights and their sites."""

import re

from mpisim.common.errors import InputError, blaming
from mpisim.settings.operators.cells import check_index_is_no_site, is_number, is_string, on_sites, weight_in, weighted
from mpisim.settings.operators.labels import is_pattern
from mpisim.settings.operators.sums import Piece
from mpisim.settings.sheets import Row

# A column has the first role whose pattern fits a word of its name.
_ROLES = {
    "other": r"unnamed|index|id|no|row|notes?|comments?|errors?|err|std|sigma|uncertainty|units?",
    "imaginary": r"im|imag|imaginary",
    "weight": r"weights?|coeff?s?|coefficients?|values?|rates?|strengths?|amplitudes?|couplings?|factors?|re|real",
    "sites": r"sites?|qubits?|wires?|indices|targets?|bonds?|edges?",
    "string": r"paulis?|paulistrings?|terms?|operators?|ops?|strings?|labels?|words?|observables?|generators?",
}
_SHORT_NAMES = {"p": "string", "c": "weight", "w": "weight", "j": "weight", "i": "sites", "q": "sites"}
_NUMBER_OF_A_SITE = re.compile(r"(?:site|qubit|wire)[\W_]*(?:index|idx|id|no|number)\b")
_PARTS_OF_A_WEIGHT = ("sign", "phase")
_PART_OF_A_TERM = re.compile(r"(?i)(?<![A-Z])[IXYZ]_?\d|^[\s+-]*[\d.]")
_SITES = re.compile(r"[\[(]?\s*(?:\d{1,12}(?:\.0)?(?:[\s,;-]+|(?=[\])]|$)))*[\])]?")


def is_header(row: Row) -> bool:
    """Whether the row names a column, and holds no part of a term."""
    names = _names(row)
    holds_data = any(is_number(name) or (is_string(name) and name.lower() != "i") for name in names)
    return not holds_data and not _PART_OF_A_TERM.search(row.text) and any(map(_role, names))


def names_a_weight(header: Row) -> bool:
    return "weight" in map(_role, _names(header))


def names_sites(header: Row) -> bool:
    """Whether it names a column of sites. A title such as "Terms on sites" has a word that names no column."""
    roles = list(map(_role, _names(header)))
    return "sites" in roles and all(roles)


def read_columns(header: Row, rows: list[Row]) -> list[Piece]:
    rows = [row._replace(cells=row.cells + [""] * len(header.cells)) for row in rows if row.cells != header.cells]
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise row.error(f"it has more cells than the header on line {header.line}; is a comma a decimal comma?")
    columns = _columns(header, rows)
    pieces = []
    for row in rows:
        with blaming(row.place):
            pieces += _term({role: [row.cells[index] for index in found] for role, found in columns.items()})
    return pieces


def _names(row: Row) -> list[str]:
    return row.filled if len(row.filled) > 1 else row.filled[0].split()


def _role(name: str) -> str | None:
    words = re.findall(r"[a-z]+", _NUMBER_OF_A_SITE.sub("site", name.lower()))
    if len(words) == 1 and words[0] in _SHORT_NAMES:
        return _SHORT_NAMES[words[0]]
    return next((role for role, names in _ROLES.items() if any(re.fullmatch(names, word) for word in words)), None)


def _columns(header: Row, rows: list[Row]) -> dict[str, list[int]]:
    """The columns of each role. Where no name gives the strings or the weights, the cells' content does."""
    names = [name.lower() for name in header.cells]
    roles = ["sites" if name == "j" and "i" in names else _role(name) if name else "other" for name in names]
    content = [[row.cells[index] for row in rows if row.cells[index]] for index in range(len(names))]
    columns = {role: [index for index, found in enumerate(roles) if found == role] for role in _ROLES}
    unknown = [index for index, role in enumerate(roles) if role is None]

    with_strings = [index for index in range(len(names)) if any(map(is_string, content[index]))]
    named = [index for index in with_strings if roles[index] == "string"]
    columns["string"] = named or [index for index in with_strings if roles[index] != "other"]
    if not columns["string"]:
        raise header.error("no column under this header holds Pauli strings")
    unknown += [index for index, role in enumerate(roles) if role == "string"]
    numeric = [index for index in unknown if any(map(is_number, content[index]))]
    whole = [index for index in unknown if content[index] and all(map(_SITES.fullmatch, content[index]))]
    has_patterns = any(is_pattern(cell.upper()) for cell in content[columns["string"][0]])
    if whole and has_patterns and not columns["sites"]:
        raise header.error(f"the column {names[whole[0]]!r} could hold sites or not; name it sites, weight or note")
    counters = [index for index in columns["other"] if content[index] and all(map(str.isdecimal, content[index]))]
    if counters and not columns["sites"] and len(columns["string"]) == 1:
        check_index_is_no_site(header, content[columns["string"][0]])
    if parts := [name for name in names if name in _PARTS_OF_A_WEIGHT]:
        raise header.error(f"the column {parts[0]!r} would not be read; multiply it into the weights, or name it note")
    if not has_patterns and any(re.search(r"\d", cell) for cell in content[columns["string"][0]]):
        columns["sites"] = []  # the strings name their own
    columns["weight"] = columns["weight"] or numeric
    if len(columns["weight"]) > 1:
        first, second = (names[index] for index in columns["weight"][:2])
        raise header.error(f"the weights could be the column {first!r} or {second!r}; name only one of them weight")
    if not columns["weight"] and (unread := [index for index in unknown if index not in columns["string"]]):
        raise header.error(f"no column holds weights, and {names[unread[0]]!r} holds no numbers")
    return columns


def _term(cells: dict[str, list[str]]) -> list[Piece]:
    weight = weight_in(cells["weight"][0]) if cells["weight"] else 1.0
    weight += sum(1j * weight_in(cell) for cell in cells["imaginary"] if cell)
    string = " ".join(cells["string"]).strip()
    if not cells["sites"]:
        return weighted(string, weight)
    if wrong := [cell for cell in cells["sites"] if not _SITES.fullmatch(cell)]:
        raise InputError(f"{wrong[0][:40]!r} is no list of sites")
    if not string and "[]" not in cells["sites"]:
        raise InputError("the Pauli string is missing")
    sites = [int(site) for site in re.findall(r"(\d+)(?:\.0)?", " ".join(cells["sites"]))]
    return [on_sites(string, sites, weight)]
