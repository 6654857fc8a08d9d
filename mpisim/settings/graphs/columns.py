"""Which columns of a table hold the two sites and J, by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mpisim.common.errors import InputError

_SITE_PAIRS = (
    *(("source", "target"), ("from", "to"), ("i", "j"), ("u", "v"), ("a", "b"), ("src", "dst"), ("src", "dest")),
    *(("row", "col"), ("row", "column"), ("control", "target"), ("head", "tail"), ("start", "end")),
    *(("first", "second"), ("left", "right"), ("source", "destination"), ("0", "1")),
)
_SITE = re.compile(r"(site|node|vertex|qubit|spin)s?[ _.-]?\w*|[qnvs][_ ]?[0-2ijab]")
_COUPLING = re.compile(r"j([_ ]?(ij|[xz]{1,2}))?( ?[(\[/].*)?|.*(coupling|weight|strength).*|w|value|val|data|bias|2")
_IGNORED = re.compile(
    r"|index|id|edge|bond|no\.?|unnamed: ?\d+|key|colou?r|label|name|type|kind|layer|group|comment|notes?"
)


@dataclass(frozen=True)
class Columns:
    first: int = 0
    second: int = 1
    coupling: int | None = 2
    ignored: tuple[str, ...] = ()


def site_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns of a bond's two sites, or None unless their names are known ones."""
    lowered = [name.lower() for name in names]
    for pair in _SITE_PAIRS:
        for spelled in (list(names), lowered):  # in "J, i, j" the case tells them apart
            if pair[0] in spelled and pair[1] in spelled:
                return spelled.index(pair[0]), spelled.index(pair[1])
    found = [index for index, name in enumerate(lowered) if _SITE.fullmatch(name)]
    return (found[0], found[1]) if len(found) == 2 else None


def find_columns(names: Sequence[str]) -> Columns:
    """Reads a header. Sites whose names are not known are the first two columns that are nothing else."""
    lowered = [name.lower() for name in names]
    unknown = [i for i, name in enumerate(lowered) if not _COUPLING.fullmatch(name) and not _IGNORED.fullmatch(name)]
    sites = site_columns(names) or tuple(unknown[:2])
    couplings = [i for i, name in enumerate(lowered) if i not in sites and _COUPLING.fullmatch(name)]
    if len(sites) < 2 or len(couplings) > 1:
        raise InputError(
            f"the header {', '.join(names)} does not say which columns are the sites and J; name them i, j, J"
        )
    others = [index for index in range(len(names)) if index not in (*sites, *couplings)]
    for index in others:
        if index in unknown and not couplings:
            raise InputError(f"the column {names[index]!r} may or may not be the bond's J; name it J, or else label")
    ignored = tuple(names[index] or "the index" for index in others)
    return Columns(sites[0], sites[1], couplings[0] if couplings else None, ignored)


def coupling_attribute(attributes: dict, ignored: set[str]) -> object:
    """J among a bond's attributes, as networkx has them. The names of the others are added to `ignored`."""
    names = [name for name in attributes if _COUPLING.fullmatch(str(name).lower())]
    if len({str(attributes[name]) for name in names}) > 1:
        raise InputError(f"the attributes {' and '.join(map(str, names))} could each be J; keep one")
    ignored.update(str(name) for name in attributes if name not in names)
    return attributes[names[0]] if names else None
