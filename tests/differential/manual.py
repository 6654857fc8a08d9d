"""What docs/models.md says that a problem's lattice, terms, Trotter step and state are. Nothing here is mpisim's.

A string is a tuple of (site, letter), ordered by site. A bond is (lower site, higher site).
"""

import math
from itertools import count, product
from typing import NamedTuple

import networkx as nx
import numpy as np

BOND_KINDS = ["XX", "YY", "ZZ", "XY", "YX", "XZ", "ZX", "YZ", "ZY"]
_SPINS = dict(zip("01+-rl", [(0, 0, 1), (0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)]))


class Lattice(NamedTuple):
    size: int
    arrows: list  # (start, end, J or None); a doubled bond has two
    cells: list | None = None  # each site's (row, column), where the colours follow them
    shape: tuple | None = None

    @property
    def bonds(self):
        return sorted({bond(a, b) for a, b, _ in self.arrows})

    @property
    def graph(self):
        graph = nx.empty_graph(self.size)
        graph.add_edges_from(self.bonds)
        return graph


def bond(a, b):
    return min(a, b), max(a, b)


def string(letters, sites):
    return tuple(sorted(zip(sites, letters)))


def sites_of(pauli_string):
    return tuple(site for site, _ in pauli_string)


def lattice_of(case):
    if case.lattice:
        name, size = case.lattice.split(":")
        shape = tuple(map(int, size.split("x")))
        return _honeycomb(*shape) if name == "honeycomb" else _box(name, shape)
    if case.graph:
        both_ways = {(a, b) for a, b, _ in case.graph} & {(b, a) for a, b, _ in case.graph}
        arrows = [(a, b, j) for a, b, j in case.graph if a < b or (a, b) not in both_ways]
        return Lattice(1 + max(max(a, b) for a, b, _ in case.graph), arrows)
    places = [sites for _, _, sites in case.gates or case.hamiltonian]
    bonds = {bond(*sites) for sites in places if len(sites) == 2}
    return Lattice(case.qubits or 1 + max(map(max, places)), [(a, b, None) for a, b in bonds])


def _box(name, shape):
    points = list(product(*map(range, shape)))
    wraps = {"torus": (True, True), "cylinder": (True, False)}.get(name, (False,) * len(shape))
    steps = [*np.eye(len(shape), dtype=int), *([(1, 1)] if name == "triangular" else [])]
    arrows = []
    for point, step in product(points, steps):
        end = tuple((x + dx) % width if wrap else x + dx for x, dx, width, wrap in zip(point, step, shape, wraps))
        if end in points and end != point:
            arrows.append((points.index(point), points.index(end), None))
    return Lattice(len(points), arrows, points if name == "square" else None, shape)


def _honeycomb(rows, columns):
    links = set()
    for row, brick in product(range(rows), range(columns)):
        left = 2 * brick + row % 2
        links |= {((r, c), (r, c + 1)) for r in (row, row + 1) for c in (left, left + 1)}
        links |= {((row, c), (row + 1, c)) for c in (left, left + 2)}
    cells = sorted({cell for link in links for cell in link})
    return Lattice(len(cells), [(cells.index(a), cells.index(b), None) for a, b in links], cells)


def centre(lattice):
    if lattice.shape:
        return int(np.ravel_multi_index([(width - 1) // 2 for width in lattice.shape], lattice.shape))
    largest = max(nx.connected_components(lattice.graph), key=len)
    return min(nx.center(lattice.graph.subgraph(largest)))


def colours(lattice):
    """The bonds of each colour, in the colours' order."""
    colour_of = {}
    for a, b in lattice.bonds:
        if lattice.cells:
            (row, column), (other_row, _) = lattice.cells[a], lattice.cells[b]
            colour_of[a, b] = column % 2 if row == other_row else 2 + row % 2
        else:
            taken = {colour for other, colour in colour_of.items() if {a, b} & set(other)}
            colour_of[a, b] = next(colour for colour in count() if colour not in taken)
    return [[one for one in colour_of if colour_of[one] == colour] for colour in sorted(set(colour_of.values()))]


def terms_of(case, lattice):
    """The weight of each string of H, before any schedule."""
    terms = _general_terms(case, lattice) if case.hamiltonian else _ising_terms(case.given, lattice)
    sign = 1 if case.hamiltonian else -1
    for kind, letter in (("field", "Z"), ("longitudinal", "X")):
        for site, number in enumerate(_disorder(case, kind, lattice.size)):
            _add(terms, string(letter, [site]), sign * number)
    for one, number in zip(lattice.bonds, _disorder(case, "coupling", len(lattice.bonds))):
        for on_bond in (key for key in terms if sites_of(key) == one):
            terms[on_bond] += terms[on_bond] * number if case.hamiltonian else -number
    return terms


def _add(terms, key, weight):
    terms[key] = terms.get(key, 0) + weight


def _general_terms(case, lattice):
    terms = {}
    for weight, letters, sites in case.hamiltonian:
        if sites:
            _add(terms, string(letters, sites), weight)
        elif len(letters) == 1:
            for site in range(lattice.size):
                _add(terms, string(letters, [site]), weight)
        else:
            for start, end, j in lattice.arrows:
                _add(terms, string(letters, (start, end)), weight * (1 if j is None else j))
    return terms


def _ising_terms(given, lattice):
    terms = {}
    for start, end, j in lattice.arrows:
        _add(terms, string("XX", (start, end)), -(given.get("coupling", -1) if j is None else j))
    for site, h in enumerate(given.get("site_fields", [given.get("field", -1)] * lattice.size)):
        terms[string("Z", [site])] = -h
        terms[string("X", [site])] = -given.get("longitudinal_field", 0)
    return terms


def _disorder(case, kind, how_many):
    if kind not in case.disorder:
        return []
    stream = ["field", "coupling", "longitudinal"].index(kind)
    return case.disorder[kind] * np.random.default_rng([case.given["seed"], stream]).uniform(-1, 1, how_many)


def scheduled(case, terms, time):
    """The weights at this time."""
    names = vars(math) | {"t": time}
    on_bonds, on_sites = (eval(case.given.get(f"{kind}_schedule", "1"), names) for kind in ("coupling", "field"))

    def factor(key):
        if len(key) == 2:
            return on_bonds
        return on_sites if case.hamiltonian or key[0][1] == "Z" else 1

    return {key: weight * factor(key) for key, weight in terms.items()}


def trotter_step(terms, lattice, order):
    """In the order in which they act on a state: each group, its share of dt, and the bonds that then get a dose."""
    groups = [[string(letter, [site]) for site in range(lattice.size)] for letter in "ZYX"]
    groups += [[string(kind, one) for one in colour] for colour in colours(lattice) for kind in BOND_KINDS]
    groups = [present for group in groups if (present := [key for key in group if key in terms])]
    joint = []
    while len(groups) > 1 and _has_one_pauli_on_each_site(groups[-1] + joint):
        joint = groups.pop() + joint
    if order == 1:
        shares = [(group, 1) for group in (*groups, joint)]
    else:
        halves = [(group, 0.5) for group in groups]
        shares = [*halves, (joint, 1), *reversed(halves)]

    step = []
    for index, (group, share) in enumerate(shares):
        later = [[sites_of(key) for key in other] for other, _ in shares[index + 1 :]]
        bonds = [sites_of(key) for key in group if len(key) == 2]
        step.append((group, share, [one for one in bonds if not _goes_on(one, later, order)]))
    return step


def _has_one_pauli_on_each_site(group):
    factors = {factor for key in group for factor in key}
    return len(factors) == len(dict(factors))


def _goes_on(one, later, order):
    if order == 1:
        return any(one in places for places in later)
    touching = ({sites for sites in places if set(sites) & set(one)} for places in later)
    return next(filter(None, touching), None) == {one}


def dose(case, lattice, one):
    """The string and the rate of each generator that acts after a gate on this bond."""
    along = one if any((start, end) == one for start, end, _ in lattice.arrows) else one[::-1]
    generators = []
    for rate, letters, sites in case.lindblad:
        everywhere = [along] if len(letters) == 2 else [[site] for site in one]
        places = [sites] if sites else everywhere
        generators += [(string(letters, place), rate) for place in places if set(place) <= set(one)]
    return generators


def observable_of(case, lattice):
    """The weight of each string. The constant is that of the empty one."""
    if case.observable:
        return {string(letters, sites): weight for weight, letters, sites in case.observable}
    if text := case.given.get("observable"):
        return {string(text.removeprefix("mean "), [site]): 1 / lattice.size for site in range(lattice.size)}
    return {string("Z", [case.given.get("site", centre(lattice))]): 1}


def spins_of(state, lattice):
    """⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of each site."""
    sites = range(lattice.size)
    if state.startswith("bloch:"):
        vectors = [tuple(map(float, part.split("/"))) for part in state.split(":")[1:]]
        return vectors * (lattice.size // len(vectors))
    if state[-1] not in "xyz":
        return [_SPINS[letter] for letter in state]
    signs = [-1 if state[0] == "-" else 1] * lattice.size
    if state.startswith("wall"):
        signs = [1 if site < lattice.size / 2 else -1 for site in sites]
    if state.startswith("neel"):
        lowest = [min(nx.node_connected_component(lattice.graph, site)) for site in sites]
        signs = [(-1) ** nx.shortest_path_length(lattice.graph, lowest[site], site) for site in sites]
    return [tuple(sign * (axis == state[-1]) for axis in "xyz") for sign in signs]
