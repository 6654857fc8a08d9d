"""Orbits of sites and bonds under the lattice symmetries that keep the observable and the gates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations, product

import numpy as np

from mpisim.common.grouping import by_key
from mpisim.model.gates import Circuit, Gate, Noise, Rotation
from mpisim.model.lattice import Edge, Lattice
from mpisim.model.paulis import Paulis

Permutation = tuple[int, ...]
End = tuple[int, int]  # (site, neighbour): the end of their bond at `site`


@dataclass(frozen=True, eq=False)
class Orbits:
    """One tensor is stored for each orbit of sites, and one matrix or message for each orbit of bond ends."""

    lattice: Lattice
    group: tuple[Permutation, ...]
    sources: tuple[int, ...]  # the sites where the operator starts
    links: tuple[Edge, ...] = ()  # the bonds that join the terms of a sum

    @cached_property
    def stored_site(self) -> tuple[int, ...]:
        return _least_images(self.group)

    @cached_property
    def sites(self) -> dict[int, int]:
        """The size of each stored site's orbit, from the observable outwards."""
        distance = self.lattice.distances(*self.sources)
        order = sorted(self.lattice.sites, key=lambda site: distance.get(site, self.lattice.size))
        return {site: len({g[site] for g in self.group}) for site in order if self.stored_site[site] == site}

    @cached_property
    def ends(self) -> tuple[tuple[End, ...], ...]:
        """For each site, the stored end that stands for each of its legs."""
        return tuple(
            tuple(min((g[site], g[neighbour]) for g in self.group) for neighbour in neighbours) if neighbours else ()
            for site, neighbours in enumerate(self.lattice.neighbours)
        )

    @cached_property
    def opposite(self) -> dict[End, End]:
        """For each stored end, the stored end that faces it."""
        return {(a, b): self.end(b, a) for site in self.sites for a, b in self.ends[site]}

    @cached_property
    def bonds(self) -> dict[End, int]:
        """The size of each orbit of bonds, under the lower of its two stored ends."""
        return {
            (a, b): len({(g[a], g[b]) for g in self.group}) for (a, b), other in self.opposite.items() if (a, b) < other
        }

    @cached_property
    def edge_bonds(self) -> dict[Edge, End]:
        """The stored bond that stands for each edge."""
        return {edge: self.bond(self.end(*edge)) for edge in self.lattice.edges}

    @cached_property
    def plaquettes(self) -> dict[tuple[int, ...], int]:
        """One plaquette of each orbit, with the orbit's size."""
        found: dict[tuple[int, ...], int] = {}
        for loop in self.lattice.plaquettes:
            images = {tuple(sorted(g[site] for site in loop)) for g in self.group}
            if min(images) == tuple(sorted(loop)):
                found[loop] = len(images)
        return found

    def end(self, site: int, neighbour: int) -> End:
        return self.ends[site][self.lattice.leg(site, neighbour)]

    def bond(self, end: End) -> End:
        return min(end, self.opposite[end])

    def own_legs(self, site: int) -> dict[int, End]:
        """The legs of a stored site that are stored ends themselves; its other legs are their mirror images."""
        neighbours = self.lattice.neighbours[site]
        return {leg: end for leg, end in enumerate(self.ends[site]) if end == (site, neighbours[leg])}

    def images(self, string: Paulis) -> list[Paulis]:
        """The strings of its orbit, in order."""
        if string not in self._known_images:
            self._known_images[string] = sorted({moved(string, g) for g in self.group})
        return self._known_images[string]

    @cached_property
    def _known_images(self) -> dict[Paulis, list[Paulis]]:
        return {}

    @cached_property
    def axes(self) -> dict[int, tuple[int, ...]]:
        """For each site, the transposition that turns the stored tensor of its orbit into its own."""
        found = {}
        for site in self.lattice.sites:
            stored = self.stored_site[site]
            g = next(g for g in self.group if g[site] == stored)
            found[site] = tuple(self.lattice.leg(stored, g[neighbour]) for neighbour in self.lattice.neighbours[site])
        return found


@lru_cache(maxsize=16)
def _least_images(group: tuple[Permutation, ...]) -> tuple[int, ...]:
    return tuple(min(images) for images in zip(*group))


def orbits_of(
    lattice: Lattice, group: Sequence[Permutation], sources: tuple[int, ...], links: tuple[Edge, ...]
) -> Orbits:
    """The orbits under a group, which need not list the identity. Equal arguments give the same object."""
    identity = tuple(range(lattice.size))
    return _orbits(lattice, (identity, *sorted(set(group) - {identity})), sources, links)


_orbits = lru_cache(maxsize=256)(Orbits)  # runs that differ only in their angles share one


def moved(string: Paulis, g: Permutation) -> Paulis:
    return tuple(sorted((g[site], pauli) for site, pauli in string))


def keeps_sum(g: Permutation, terms: Mapping[Paulis, object]) -> bool:
    return all(terms.get(moved(string, g)) == weight for string, weight in terms.items())


def keeps_gates(g: Permutation, circuit: Circuit) -> bool:
    """Whether the permutation turns each stage of the circuit into itself."""
    for stage in circuit.stages:
        strengths = by_key((gate.paulis, _strength(gate)) for gate in stage)
        if not keeps_sum(g, strengths):
            return False
    return True


def _strength(gate: Gate) -> float:
    if isinstance(gate, Rotation):
        return gate.angle
    return gate.factor if isinstance(gate, Noise) else gate.probability


@lru_cache(maxsize=64)
def point_symmetries(lattice: Lattice, anchor: int) -> list[Permutation]:
    """The mirrors and rotations that keep the bonds. Round a periodic direction, they leave `anchor` in place."""
    if (points := lattice.coordinates()) is None:
        return []
    wraps = np.zeros(2, bool)
    if lattice.shape:
        wraps = np.array(lattice.periodic)
        points = np.where(wraps, (points - points[anchor]) % lattice.shape, points)
    number = {tuple(point): site for site, point in enumerate(points.tolist())}
    widths, edges, found = points.max(axis=0) + 1, set(lattice.edges), []
    mirrored = np.where(wraps, -points % widths, widths - 1 - points)
    for flips, axes in product(product((False, True), repeat=len(widths)), permutations(range(len(widths)))):
        images = np.where(flips, mirrored, points)[:, axes]
        g = tuple(number.get(tuple(point), -1) for point in images.tolist())
        if -1 not in g and all((min(g[a], g[b]), max(g[a], g[b])) in edges for a, b in edges):
            found.append(g)
    return found
