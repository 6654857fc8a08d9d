"""Sets of sites as small problems of their own, and which of them are the same problem.

A box takes the whole lattice's gates, in their order. Each site gets a *kind*, which stands for its spin and its own
gates, and so does each bond. Two boxes are one run if a shift, a mirror or a rotation matches all their kinds.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from mpisim.engines.linked.coordinates import coordinates
from mpisim.model.gates import Circuit, Rotation, sites_of
from mpisim.model.lattice import Lattice
from mpisim.model.paulis import Paulis
from mpisim.model.problem import Problem

Sites = tuple[int, ...]
Form = tuple[tuple[int, ...], tuple[tuple[int, int, int], ...]]  # the kinds of the sites, and (a, b, kind) of the bonds
Stages = tuple[tuple[tuple[Paulis, int], ...], ...]  # each gate's string in a box, and its place in the whole layer


@dataclass(frozen=True, eq=False)
class Box:
    """One exact run. Its site k is the lattice's `sites[k]`."""

    sites: Sites
    spins: np.ndarray
    form: tuple  # the same for equal runs on one lattice with one state


@dataclass(frozen=True, eq=False)
class Match:
    """How the sites of a cluster lie in its box. A box with symmetries of its own can be matched in several ways."""

    box: Box
    numberings: list[Sequence[int]]  # each gives the box's site for each of the cluster's
    _images: dict[Paulis, Paulis] = field(default_factory=dict)

    def image(self, string: Paulis) -> Paulis:
        """The least of its equal images, so that the box measures only one of them."""
        if string not in self._images:
            images = (sorted((number[site], pauli) for site, pauli in string) for number in self.numberings)
            self._images[string] = tuple(min(images))
        return self._images[string]


class Cluster(NamedTuple):
    """Some sites of the lattice, with the box that stands for them."""

    position: dict[int, int]  # of each site among them
    match: Match

    def in_box(self, string: Paulis) -> tuple[Box, Paulis]:
        return self.match.box, self.match.image(tuple((self.position[site], pauli) for site, pauli in string))


class Catalogue:
    """The distinct boxes of a problem, as they are asked for."""

    def __init__(self, problem: Problem) -> None:
        points = coordinates(problem.graph)
        assert points is not None
        self.points, self.spins, self.circuit = points, problem.spins, problem.as_density.circuit
        self._gates: dict[Sites, list[tuple[int, int]]] = defaultdict(list)  # (stage, place) of those on these sites
        stage_numbers = [number for number, stage in enumerate(self.circuit.stages) for _ in stage]
        for place, (gate, stage) in enumerate(zip(self.circuit.gates, stage_numbers)):
            self._gates[sites_of(gate)].append((stage, place))
        self.graph = Lattice(problem.graph.size, tuple(sorted((on[0], on[1]) for on in self._gates if len(on) == 2)))
        self._kinds: dict[Hashable, int] = {}
        self._site_kinds = [self._kind(tuple(self.spins[site]), site) for site in self.graph.sites]
        self._bond_kinds = {(a, b): self._kind((), a, b) for edge in self.graph.edges for a, b in (edge, edge[::-1])}
        self._boxes: dict[Form, Box] = {}
        self._matches: dict[Form, Match] = {}
        self._clusters: dict[Sites, Cluster] = {}

    def cluster(self, sites: Sites) -> Cluster:
        """The sites must be in ascending order."""
        if sites not in self._clusters:
            form = self.form(sites)
            if form not in self._matches:
                self._matches[form] = self._match(sites)
            self._clusters[sites] = Cluster({site: place for place, site in enumerate(sites)}, self._matches[form])
        return self._clusters[sites]

    def stages(self, box: Box) -> Stages:
        """The gates of a stage commute, so they are sorted. Equal boxes then give equal bits."""
        number = {site: index for index, site in enumerate(box.sites)}
        bonds = [(a, b) for a in box.sites for b in self.graph.neighbours[a] if a < b and b in number]
        stages = defaultdict(list)
        for sites in (*((site,) for site in box.sites), *bonds):
            for stage, place in self._gates.get(sites, ()):
                string = tuple(sorted((number[site], pauli) for site, pauli in self.circuit.gates[place].paulis))
                stages[stage].append((string, place))
        return tuple(tuple(sorted(stages[stage])) for stage in sorted(stages))

    def has_other_kinds_beyond(self, sites: Collection[int]) -> bool:
        """Whether the lattice has a bond that, with its two sites, is unlike every one among these sites."""
        return self._kinds_among(sites) != self._all_kinds

    @cached_property
    def _all_kinds(self) -> set[tuple[int, int, int]]:
        return self._kinds_among(self.graph.sites)

    def _kinds_among(self, sites: Collection[int]) -> set[tuple[int, int, int]]:
        bonds = ((a, b) for a in sites for b in self.graph.neighbours[a] if b in sites)
        return {(self._site_kinds[a], self._bond_kinds[a, b], self._site_kinds[b]) for a, b in bonds}

    def _kind(self, spin: tuple, *sites: int) -> int:
        """A schedule scales all like gates alike, so equal kinds stay equal at every layer."""
        gates = []
        for stage, place in self._gates.get(tuple(sorted(sites)), ()):
            paulis = dict(self.circuit.gates[place].paulis)
            gates.append((stage, *(paulis[site] for site in sites), self._angles[place]))
        return self._kinds.setdefault((spin, *gates), len(self._kinds))

    @cached_property
    def _angles(self) -> list[float]:
        return angles_of(self.circuit)

    def form(self, sites: Sequence[int]) -> Form:
        number = {site: index for index, site in enumerate(sites)}
        bonds = [
            (index, number[other], self._bond_kinds[site, other])
            for index, site in enumerate(sites)
            for other in self.graph.neighbours[site]
            if number.get(other, -1) > index
        ]
        return tuple(self._site_kinds[site] for site in sites), tuple(sorted(bonds))

    def _match(self, sites: Sites) -> Match:
        """Of the ways to number the sites along the axes, the box takes the one with the least form."""
        points = self.points[list(sites)]
        orders = {tuple(np.lexsort(axes @ points.T).tolist()) for axes in _orientations(points.shape[1])}
        kinds = {order: [self._site_kinds[sites[place]] for place in order] for order in sorted(orders)}
        least_kinds = min(kinds.values())
        forms = {order: self.form([sites[p] for p in order]) for order in kinds if kinds[order] == least_kinds}
        least = min(forms.values())
        best = [order for order, form in forms.items() if form == least]
        if least not in self._boxes:
            numbered = tuple(sites[place] for place in best[0])
            self._boxes[least] = Box(numbered, self.spins[list(numbered)], least)
        return Match(self._boxes[least], [np.argsort(order).tolist() for order in best])


catalogue_of = lru_cache(maxsize=4)(Catalogue)  # all orders of a problem share one


def angles_of(circuit: Circuit) -> list[float]:
    return [gate.angle for gate in circuit.gates if isinstance(gate, Rotation)]


def box_circuit(stages: Stages, angles: Sequence[float]) -> Circuit:
    """A box's layer, from the angles of the whole lattice's."""
    gates = [[Rotation(string, angles[place]) for string, place in stage] for stage in stages]
    return Circuit.of_stages(gates, is_time_step=False)


@lru_cache
def _orientations(directions: int) -> list[np.ndarray]:
    """The mirrors and rotations of a square or a cube, as matrices."""
    all_signs = product((1, -1), repeat=directions)
    return [np.diag(signs)[list(axes)] for signs in all_signs for axes in permutations(range(directions))]
