"""A lattice as a graph. Leg k of a site's tensor leads to `neighbours[site][k]`."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

Edge = tuple[int, int]
Cell = tuple[int, int]

_LONGEST_PLAQUETTE = 12  # heavy-hex
_CENTRE_SEARCHES, _CENTRE_WORK = 3, 10**6  # in Python, before it pays to compile the search


@dataclass(frozen=True, eq=False)
class Lattice:
    size: int
    edges: tuple[Edge, ...]  # each with its lower site first
    couplings: tuple[float | None, ...] | None = None  # a J for each edge; None takes the run's
    cells: tuple[Cell, ...] | None = None  # (row, column) of each site, if every edge is one step on a square grid
    doubled: frozenset[Edge] = frozenset()  # bonds that count twice, as round a periodic direction of width 2
    shape: tuple[int, ...] | None = None  # if its sites fill a box, numbered with the last direction fastest
    periodic: tuple[bool, ...] = ()  # for each direction of that box
    backward: frozenset[Edge] = frozenset()  # bonds that point from their higher site to their lower one

    def arrows(self, edge: Edge) -> list[Edge]:
        """The bond as (start, end). A doubled bond points both ways."""
        if edge in self.doubled:
            return [edge, edge[::-1]]
        return [edge[::-1] if edge in self.backward else edge]

    def bond_strengths(self, usual: float) -> list[float]:
        """For each edge its own J, or else the usual one."""
        own = self.couplings or (None,) * len(self.edges)
        return [(usual if j is None else j) * (2 if edge in self.doubled else 1) for edge, j in zip(self.edges, own)]

    @property
    def has_own_couplings(self) -> bool:
        """Whether every bond has its own J, so that the run's is never used."""
        return bool(self.couplings and None not in self.couplings)

    @property
    def sites(self) -> Sequence[int]:
        return range(self.size)

    @cached_property
    def neighbours(self) -> tuple[tuple[int, ...], ...]:
        found: list[list[int]] = [[] for _ in range(self.size)]
        for a, b in self.edges:
            found[a].append(b)
            found[b].append(a)
        return tuple(tuple(sorted(sites)) if sites else () for sites in found)

    @cached_property
    def max_degree(self) -> int:
        return max(map(len, self.neighbours))

    def leg(self, site: int, neighbour: int) -> int:
        return self.neighbours[site].index(neighbour)

    def coordinates(self) -> np.ndarray | None:
        """Each site's place as [site, direction] in whole steps, or None if the lattice has no geometry."""
        if self.shape:
            return np.column_stack(np.unravel_index(range(self.size), self.shape))
        return np.array(self.cells) if self.cells else None

    def distances(self, *sources: int) -> dict[int, int]:
        """Steps from the nearest source to each site that can be reached, nearest first."""
        found = dict.fromkeys(sources, 0)
        queue = deque(sources)
        while queue:
            site = queue.popleft()
            for neighbour in self.neighbours[site]:
                if neighbour not in found:
                    found[neighbour] = found[site] + 1
                    queue.append(neighbour)
        return found

    @cached_property
    def components(self) -> list[dict[int, int]]:
        """For each connected part, the distances from its first site."""
        parts: list[dict[int, int]] = []
        seen: set[int] = set()
        for site in range(self.size):
            if site not in seen:
                parts.append(self.distances(site))
                seen.update(parts[-1])
        return parts

    @cached_property
    def has_loops(self) -> bool:
        return len(self.edges) > self.size - len(self.components)

    @cached_property
    def sublattice(self) -> tuple[int, ...] | None:
        """0 or 1 for each site so that every edge joins the two, or None if the graph has an odd loop."""
        depth = {site: steps for part in self.components for site, steps in part.items()}
        sides = tuple(depth[site] % 2 for site in range(self.size))
        return sides if all(sides[a] != sides[b] for a, b in self.edges) else None

    @cached_property
    def centre(self) -> int:
        """The lowest site among those of the largest connected part whose farthest site is nearest."""
        part = max(self.components, key=len)
        lower = dict.fromkeys(sorted(part), 0)  # bounds on each site's farthest distance spare most searches
        best = (self.size, 0)
        for _ in range(max(_CENTRE_SEARCHES, _CENTRE_WORK // (self.size + len(self.edges)))):
            lower = {site: bound for site, bound in lower.items() if (bound, site) < best}
            if not lower:
                return best[1]
            site = min(lower, key=lower.__getitem__)
            steps = self.distances(site)
            reach = max(steps.values())
            best = min(best, (reach, site))
            lower = {s: max(bound, steps[s], reach - steps[s]) for s, bound in lower.items() if s != site}
        from mpisim.model.searches import eccentricities  # where all sites are alike, as on a ring, no bound helps

        return min([best, *zip(eccentricities(self.neighbours, list(lower)), lower)])[1]

    @cached_property
    def colour_classes(self) -> list[list[int]]:
        """Edge indices in groups that share no site. On a grid: even and odd horizontal, then vertical, bonds."""
        groups: dict[int, list[int]] = {}
        taken: list[set[int]] = [set() for _ in range(self.size)]
        for index, (a, b) in enumerate(self.edges):
            if self.cells:
                (row, column), (other_row, _) = sorted((self.cells[a], self.cells[b]))
                colour = column % 2 if row == other_row else 2 + row % 2
            else:
                colour = min(set(range(2 * self.max_degree)) - taken[a] - taken[b])
            taken[a].add(colour)
            taken[b].add(colour)
            groups.setdefault(colour, []).append(index)
        return [groups[colour] for colour in sorted(groups)]

    @cached_property
    def plaquettes(self) -> list[tuple[int, ...]]:
        """The shortest loops through each edge, each once, as sites in order round the loop."""
        return self.plaquettes_through(self.edges)

    def plaquettes_through(self, edges: Sequence[Edge]) -> list[tuple[int, ...]]:
        loops = {frozenset(loop): loop for a, b in edges if self.has_loops for loop in self._detours(a, b)}
        return list(loops.values())

    def _detours(self, start: int, goal: int) -> list[tuple[int, ...]]:
        paths: list[tuple[int, ...]] = [(start,)]
        seen = {start}
        for _ in range(_LONGEST_PLAQUETTE - 1):
            longer = [(*path, site) for path in paths for site in self.neighbours[path[-1]] if site not in seen]
            paths = [path for path in longer if path != (start, goal)]
            if arrived := [path for path in paths if path[-1] == goal]:
                return arrived
            seen.update(path[-1] for path in paths)
        return []


class Region(Lattice):
    """The part of a lattice that an operator has reached. Sites keep their numbers, and it keeps the whole's traits."""

    def __init__(self, whole: Lattice, sites: Sequence[int], edges: Sequence[Edge]) -> None:
        super().__init__(whole.size, tuple(sorted(edges)), cells=whole.cells)
        self._whole, self._sites = whole, sorted(sites)
        self.has_loops, self.max_degree, self.sublattice = whole.has_loops, whole.max_degree, whole.sublattice

    @property
    def sites(self) -> Sequence[int]:
        return self._sites

    @cached_property
    def plaquettes(self) -> list[tuple[int, ...]]:
        """The whole lattice's plaquettes that lie inside. A loop with a bond that is not yet reached adds nothing."""

        def is_inside(loop: tuple[int, ...]) -> bool:
            return all(site in self.neighbours[before] for before, site in zip((loop[-1], *loop), loop))

        return list(filter(is_inside, self._whole.plaquettes_through(self.edges)))


def joined(lattice: Lattice, sites: Sequence[int]) -> Lattice:
    """The lattice with further bonds, where they are needed for a path between any two of these sites."""
    parts = [min(part) for part in lattice.components if not part.keys().isdisjoint(sites)]
    if len(parts) < 2:
        return lattice
    return Lattice(lattice.size, tuple(sorted((*lattice.edges, *pairwise(parts)))))


def paths_between(lattice: Lattice, sites: Sequence[int]) -> dict[int, int | None]:
    """A tree of shortest paths to the most central of these sites, as each site's parent. Parents come first."""
    from_centre = lattice.distances(lattice.centre)
    root = min(sites, key=lambda site: from_centre.get(site, 0))
    steps = lattice.distances(root)
    parents: dict[int, int | None] = {root: None}
    for site in sites:
        while site not in parents:
            parents[site] = parent = min(lattice.neighbours[site], key=steps.__getitem__)
            site = parent
    return {site: parents[site] for site in sorted(parents, key=steps.__getitem__)}
