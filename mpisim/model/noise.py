"""Noise as gates: on every site after each layer, and Pauli-Lindblad noise after each two-site gate."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import exp, sqrt

from mpisim.model.gates import Noise
from mpisim.model.lattice import Edge
from mpisim.model.paulis import Paulis, Term, X, Y, Z, placed


@dataclass(frozen=True)
class NoiseModel:
    depolarizing: float = 0.0
    dephasing: float = 0.0
    lindblad: tuple[Term, ...] = ()  # generators with their rates
    backward: frozenset[Edge] = frozenset()  # bonds on which a generator without sites starts at the higher site

    def after_layer(self, sites: Iterable[int]) -> list[Noise]:
        """Each Pauli anticommutes with two others, so depolarizing takes a square root from each."""
        root = sqrt(1 - self.depolarizing)
        factors = {X: root, Y: root, Z: root * (1 - 2 * self.dephasing)}
        return [Noise(((site, p),), factor) for site in sites for p, factor in factors.items() if factor != 1]

    def after_gate(self, edge: Edge) -> list[Noise]:
        """A generator P of rate λ is ρ -> exp(λ(P·P - 1))ρ, which shrinks what anticommutes with P by exp(-2λ)."""
        generators: list[tuple[Paulis, float]] = []
        for sites in (edge, edge[:1], edge[1:]):
            for term in (*self._by_sites.get((), ()), *self._by_sites.get(sites, ())):
                if len(term.letters) == len(sites):
                    is_backward = not term.sites and sites in self.backward
                    generators.append((placed(term.letters, sites[::-1] if is_backward else sites), term.weight))
        return [Noise(string, exp(-2 * rate)) for string, rate in generators]

    @cached_property
    def _by_sites(self) -> dict[tuple[int, ...], list[Term]]:
        found: dict[tuple[int, ...], list[Term]] = {}
        for term in self.lindblad:
            found.setdefault(term.sites, []).append(term)
        return found
