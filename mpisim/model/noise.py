"""Noise channels, each as the gates that it adds after a layer or after a two-site gate."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import exp, sqrt

from mpisim.common.grouping import by_key
from mpisim.model.gates import Noise
from mpisim.model.lattice import Edge
from mpisim.model.paulis import Paulis, Term, X, Y, Z, placed, renumbered_terms


class Channel:
    """A kind of noise. A subclass says where it acts, by overriding one of the first two methods."""

    def after_layer(self, site: int) -> list[Noise]:
        return []

    def after_gate(self, edge: Edge) -> list[Noise]:
        return []

    def renumbered(self, number: dict[int, int]) -> "Channel":
        """The channel on some of the sites alone, under their new numbers."""
        return self


Channels = tuple[Channel, ...]


@dataclass(frozen=True)
class Depolarizing(Channel):
    probability: float

    def after_layer(self, site: int) -> list[Noise]:
        """Noise about X, Y and Z. Each Pauli anticommutes with two of them, so it takes a square root from each."""
        return [Noise(((site, pauli),), sqrt(1 - self.probability)) for pauli in (X, Y, Z)]


@dataclass(frozen=True)
class Dephasing(Channel):
    probability: float

    def after_layer(self, site: int) -> list[Noise]:
        return [Noise(((site, Z),), 1 - 2 * self.probability)]


@dataclass(frozen=True)
class Lindblad(Channel):
    generators: tuple[Term, ...]  # with their rates
    backward: frozenset[Edge] = frozenset()  # bonds on which a generator without sites starts at the higher site

    def after_gate(self, edge: Edge) -> list[Noise]:
        """A generator P of rate λ is ρ -> exp(λ(P·P - 1))ρ, which shrinks what anticommutes with P by exp(-2λ)."""
        gates = []
        for sites in (edge, edge[:1], edge[1:]):
            for term in (*self._by_sites.get((), ()), *self._by_sites.get(sites, ())):
                if len(term.letters) == len(sites):
                    is_backward = not term.sites and sites in self.backward
                    string = placed(term.letters, sites[::-1] if is_backward else sites)
                    gates.append(Noise(string, exp(-2 * term.weight)))
        return gates

    def renumbered(self, number: dict[int, int]) -> "Lindblad":
        return Lindblad(renumbered_terms(self.generators, number))

    @cached_property
    def _by_sites(self) -> dict[tuple[int, ...], list[Term]]:
        return by_key((term.sites, term) for term in self.generators)


def noise_after_layer(channels: Channels, sites: Iterable[int]) -> list[Noise]:
    """The gates of all channels on these sites. Those about one string become one."""
    factors: dict[Paulis, float] = {}
    for gate in (gate for site in sites for channel in channels for gate in channel.after_layer(site)):
        factors[gate.paulis] = factors.get(gate.paulis, 1.0) * gate.factor
    return [Noise(string, factor) for string, factor in factors.items() if factor != 1]


def noise_after_gate(channels: Channels, edge: Edge) -> list[Noise]:
    return [gate for channel in channels for gate in channel.after_gate(edge)]
