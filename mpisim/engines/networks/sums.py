"""A sum of Pauli strings as a tensor network on a tree.

A bond of the tree has one state for each way that a term can look beneath it: all I, a whole term with its weight, or
the lower part of a term that goes on above.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpisim.model.lattice import Edge
from mpisim.model.paulis import IDENTITY, Paulis
from mpisim.model.problem import Problem

_NOTHING, _WHOLE = "nothing", "whole"
State = str | Paulis
# The Pauli, the state above, and those children's that are not I.
Entry = tuple[int, State, frozenset[tuple[int, State]]]


@dataclass
class SumTree:
    """The bond states and the tensors' entries that spell a sum out on a tree of sites."""

    parents: dict[int, int | None]
    states: dict[int, dict[State, int]]  # of the bond above each site
    entries: dict[int, dict[Entry, float]]  # of each site's tensor

    def tensor(self, site: int, neighbours: tuple[int, ...]) -> np.ndarray:
        """The site's dense tensor, as [Pauli, a leg for each neighbour]."""
        bonds = [self._lower_end(site, other) for other in neighbours]
        tensor = np.zeros((4, *(1 if bond is None else len(self.states[bond]) for bond in bonds)))
        for (pauli, above, below), value in self.entries[site].items():
            chosen = {site: above, **dict(below)}
            if self.parents[site] is not None or above == _WHOLE:
                indices = (0 if bond is None else self.states[bond][chosen.get(bond, _NOTHING)] for bond in bonds)
                tensor[(pauli, *indices)] = value
        return tensor

    def _lower_end(self, site: int, other: int) -> int | None:
        """The end of these sites' bond that is farther from the root, or None if the bond is not on the tree."""
        if other == self.parents[site]:
            return site
        return other if self.parents.get(other) == site else None


def start_dimensions(problem: Problem) -> dict[Edge, int]:
    """The dimension at t = 0 of each bond that starts with more than one state."""
    if problem.is_density or len(problem.terms) == 1:
        return {}
    tree = sum_tree(problem)
    links = ((site, parent) for site, parent in tree.parents.items() if parent is not None)
    return {(min(site, parent), max(site, parent)): len(tree.states[site]) for site, parent in links}


@lru_cache(maxsize=8)
def sum_tree(problem: Problem) -> SumTree:
    _, parents = problem.tree
    tree = SumTree(parents, {site: {_NOTHING: 0} for site in parents}, {site: {} for site in parents})
    rank = {site: index for index, site in enumerate(parents)}
    for site in parents:
        tree.entries[site][IDENTITY, _NOTHING, frozenset()] = 1.0
    for string, weight in problem.unit_terms.items():
        _add_term(tree, rank, string, weight)
    for site, parent in reversed(parents.items()):  # a whole term passes up to the root
        if parent is not None and _WHOLE in tree.states[site]:
            tree.entries[parent][IDENTITY, _WHOLE, frozenset([(site, _WHOLE)])] = 1.0
            tree.states[parent].setdefault(_WHOLE, len(tree.states[parent]))
    return tree


def _add_term(tree: SumTree, rank: dict[int, int], string: Paulis, weight: float) -> None:
    """Adds a term to the tree. Its factors climb towards the root, the deepest first, until they meet."""
    paulis = dict(string)
    arrived: dict[int, dict[int, Paulis]] = {site: {} for site in paulis}  # from each child
    while True:
        site = max(arrived, key=rank.__getitem__)
        below = arrived.pop(site)
        own = [(site, paulis[site])] if site in paulis else []
        part = tuple(sorted([*own, *(factor for lower in below.values() for factor in lower)]))
        state: State = part if arrived else _WHOLE
        tree.states[site].setdefault(state, len(tree.states[site]))
        tree.entries[site][paulis.get(site, IDENTITY), state, frozenset(below.items())] = 1.0 if arrived else weight
        parent = tree.parents[site]
        if not arrived or parent is None:
            return
        arrived.setdefault(parent, {})[site] = part
