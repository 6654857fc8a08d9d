"""Noise channels, each as the gates that it adds after a layer or after a two-site gate."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, expm1, log1p, sqrt

from mpisim.common.grouping import by_key
from mpisim.model.gates import Damping, Gate, Noise
from mpisim.model.lattice import Edge
from mpisim.model.paulis import Paulis, Term, X, Y, Z, placed, renumbered_terms


class Channel(ABC):
    """A kind of noise. A subclass says where it acts, by overriding one of the first two methods."""

    def after_layer(self, site: int) -> Sequence[Noise | Damping]:
        return []

    def after_gate(self, edge: Edge) -> list[Noise]:
        return []

    @abstractmethod
    def repeated(self, times: float) -> "Channel":
        """The channel applied so many times in a row, which need not be a whole number."""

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

    def repeated(self, times: float) -> "Depolarizing":
        return Depolarizing(_at_least_once(self.probability, times))


@dataclass(frozen=True)
class Dephasing(Channel):
    probability: float

    def after_layer(self, site: int) -> list[Noise]:
        return [Noise(((site, Z),), 1 - 2 * self.probability)]

    def repeated(self, times: float) -> "Dephasing":
        """The phase is lost altogether with twice the probability of a flip."""
        return Dephasing(_at_least_once(2 * self.probability, times) / 2)


@dataclass(frozen=True)
class AmplitudeDamping(Channel):
    probability: float

    def after_layer(self, site: int) -> list[Damping]:
        return [Damping(site, self.probability)]

    def repeated(self, times: float) -> "AmplitudeDamping":
        return AmplitudeDamping(_at_least_once(self.probability, times))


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

    def repeated(self, times: float) -> "Lindblad":
        return replace(self, generators=tuple(term._replace(weight=times * term.weight) for term in self.generators))

    def renumbered(self, number: dict[int, int]) -> "Lindblad":
        return Lindblad(renumbered_terms(self.generators, number))

    @cached_property
    def _by_sites(self) -> dict[tuple[int, ...], list[Term]]:
        return by_key((term.sites, term) for term in self.generators)


def _at_least_once(probability: float, times: float) -> float:
    """The probability that an event happens in so many tries."""
    return -expm1(times * log1p(-probability))


def noise_after_layer(channels: Channels, sites: Iterable[int]) -> list[Sequence[Gate]]:
    """The gates of all channels on these sites, as stages in the order in which they act on an operator.

    Damping comes last on a state, and so first here. Pauli noise about one string becomes one gate.
    """
    dampings: list[Damping] = []
    factors: dict[Paulis, float] = {}
    for gate in (gate for site in sites for channel in channels for gate in channel.after_layer(site)):
        if isinstance(gate, Noise):
            factors[gate.paulis] = factors.get(gate.paulis, 1.0) * gate.factor
        elif gate.probability:
            dampings.append(gate)
    return [dampings, [Noise(string, factor) for string, factor in factors.items() if factor != 1]]


def noise_after_gate(channels: Channels, edge: Edge) -> list[Noise]:
    return [gate for channel in channels for gate in channel.after_gate(edge)]
