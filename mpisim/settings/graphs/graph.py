"""A graph as it was read, and the account that its reader keeps of what it skipped, merged or doubted."""

import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from mpisim.common.errors import InputError, blaming
from mpisim.model.lattice import Lattice
from mpisim.settings import values
from mpisim.settings.limits import MAX_SITES

# (a, b, J) for each bond, and (a, a, g) for a site with a longitudinal field. None takes the run's value.
# A bond points from a to b. The list is sorted by each entry's lower site, and then by its higher one.
EdgeList = tuple[tuple[int, int, float | None], ...]
Site = int | str

_site_number = values.integer(0, MAX_SITES - 1)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MOST_LISTED = 6


@dataclass(frozen=True)
class Graph:
    name: str
    edges: EdgeList  # each with its lower site first
    directed_edges: EdgeList  # each as it was written
    site_names: tuple[str, ...] | None  # by number, if the sites had names
    account: tuple[str, ...] = field(compare=False)  # what was read, for the user
    doubts: tuple[str, ...] = field(compare=False)  # what may not be as the user meant it


@lru_cache(maxsize=64)
def lattice_from_edges(entries: EdgeList) -> Lattice:
    """Sites keep their numbers, so a number that no bond names is a site without neighbours."""
    bonds = [(a, b, coupling) for a, b, coupling in entries if a != b]
    size = max(max(a, b) for a, b, _ in entries) + 1
    edges = tuple((min(a, b), max(a, b)) for a, b, _ in bonds)
    backward = frozenset((b, a) for a, b, _ in bonds if a > b)
    return Lattice(size, edges, tuple(coupling for _, _, coupling in bonds), backward=backward)


def is_numeric(text: Any) -> bool:
    return _NUMBER.fullmatch(str(text)) is not None


def listed(items: Sequence[Any]) -> str:
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + more


def tuple_name(parts: Iterable[Any]) -> str:
    return f"({', '.join(map(str, parts))})"


class GraphBuilder:
    """Collects sites and bonds as a reader finds them. A `place` says where in the input, as in "line 3"."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.has_directions = True  # whether the order of a bond's two sites means anything
        self._entries: dict[frozenset[Site], float | None] = {}
        self._sites: dict[Site, str] = {}  # each with its first place
        self._repeats: list[str] = []
        self._directions: set[tuple[Site, Site]] = set()

    @property
    def sites(self) -> set[Site]:
        """Those that were named so far."""
        return set(self._sites)

    def error(self, place: str, cause: object) -> InputError:
        return InputError(f"{self.name}, {place}: {cause}")

    def blaming(self, place: str) -> AbstractContextManager[None]:
        return blaming(f"{self.name}, {place}")

    def add_site(self, given: Any, place: str) -> Site:
        with self.blaming(f"{place}: a site's number"):
            site = _site(given)
        self._sites.setdefault(site, place)
        if len(self._sites) > MAX_SITES:
            raise self.error(place, f"there are more sites than the limit of {MAX_SITES:,}")
        return site

    def add(self, first: Any, second: Any, strength: Any, place: str) -> None:
        """A bond with its J, or a site twice with its field."""
        a, b = self.add_site(first, place), self.add_site(second, place)
        with self.blaming(place):
            value = None if strength is None or strength == "" else values.real()(strength)
        if a == b and value is None:
            raise self.error(place, f"site {a} is joined to itself")
        key = frozenset((a, b))
        if key in self._entries:
            if self._entries[key] != value:
                cause = f"the bond {a}-{b} was given before, with another J"
                raise self.error(place, f"{cause}; give it once, with the sum")
            self._repeats.append(place)
        self._entries[key] = value
        self._directions.add((a, b))

    def finish(self) -> Graph:
        bond_count = sum(len(key) == 2 for key in self._entries)
        if not bond_count:
            raise InputError(f"{self.name} holds no bond; each line needs two sites")
        number = self._numbers()
        entries = {}
        for key, value in self._entries.items():
            ends = sorted(number[site] for site in key)
            entries[ends[0], ends[-1]] = value
        last = max(number.values())
        if all(b != last for _, b in entries):
            entries[last, last] = None  # it has no bond, and would be forgotten
        edges = tuple((a, b, value) for (a, b), value in sorted(entries.items()))
        names = tuple(map(str, number)) if isinstance(next(iter(number)), str) else None
        self._account_for_repeats(bond_count)
        head = f"{self.name}: read {len(number):,} sites and {bond_count:,} bonds"
        account = (head, *_remarks(edges, names), *self.notes)
        return Graph(self.name, edges, self._as_written(edges, number), names, account, tuple(self.doubts))

    def _as_written(self, edges: EdgeList, number: dict[Site, int]) -> EdgeList:
        """A bond that was written both ways keeps its lower site first."""
        if not self.has_directions:
            return edges
        written = {(number[a], number[b]) for a, b in self._directions}
        return tuple((a, b, value) if (a, b) in written else (b, a, value) for a, b, value in edges)

    def _numbers(self) -> dict[Site, int]:
        named = [site for site in self._sites if isinstance(site, str)]
        if not named:
            return {site: int(site) for site in self._sites}
        numbered = [site for site in self._sites if not isinstance(site, str)]
        if numbered:
            odd = named[0] if len(named) <= len(numbered) else numbered[0]
            raise self.error(self._sites[odd], f"the site {odd!r} mixes names with numbers; use only one kind")
        return {site: index for index, site in enumerate(sorted(named, key=_natural_order))}

    def _account_for_repeats(self, bond_count: int) -> None:
        if not self._repeats:
            return
        both_ways = len(self._repeats) == bond_count and all((b, a) in self._directions for a, b in self._directions)
        if both_ways:
            self.notes.append(
                "each bond is listed in both directions; the two are merged into one, from its lower site"
            )
        else:
            self.doubts.append(
                f"{len(self._repeats)} bond(s) are listed twice and merged into one: {listed(self._repeats)}. "
                "If such a bond is meant to count twice, list it once with twice the J"
            )


def _site(given: Any) -> Site:
    if isinstance(given, tuple | list):
        return tuple_name(given)
    text = values.plain(given)
    if not text:
        raise InputError("the cell is empty")
    if text.lower() in ("nan", "none", "null", "na", "n/a") or text.startswith("#"):
        raise InputError(f"{text!r} is no site")
    return int(_site_number(float(text) if re.fullmatch(r"\d+\.0+", text) else text)) if is_numeric(text) else text


def _natural_order(name: str) -> list[tuple[str, int]]:
    """q2 comes before q10, and (row, column) goes row by row."""
    parts = re.findall(r"(.*?)((?<![\w-])-\d{1,18}|\d{1,18}|$)", name)
    return [(text, int(number or 0)) for text, number in parts]


def _remarks(edges: EdgeList, names: tuple[str, ...] | None) -> list[str]:
    lattice, remarks = lattice_from_edges(edges), []
    if names:
        remarks.append(f"sites are numbered in order: {listed([f'{name} = {i}' for i, name in enumerate(names)])}")
    if own := sum(coupling is not None for coupling in lattice.couplings or ()):
        remarks.append(f"{own:,} bond(s) have their own J in H = -J ΣXX, in place of --coupling")
    if fields := [a for a, b, value in edges if a == b and value is not None]:
        remarks.append(f"joined to themselves, which gives their longitudinal field g in -g X: sites {listed(fields)}")
    if lone := [site for site in range(lattice.size) if not lattice.neighbours[site]]:
        remarks.append(f"sites keep their numbers; without a bond: {listed(lone)}")
    return remarks
