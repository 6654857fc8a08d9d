"""The short strings whose coefficients give C(r,t) and the energy's density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisim.model.paulis import Paulis, PauliSum


@dataclass(frozen=True, eq=False)
class Probes:
    sites: int
    observable: Paulis
    conserved: PauliSum  # the Hamiltonian, or nothing if the layer does not conserve it

    @cached_property
    def moved_observable(self) -> list[Paulis]:
        """A one-site observable's Pauli on each site."""
        if len(self.observable) > 1:
            return []
        ((_, pauli),) = self.observable
        return [((site, pauli),) for site in range(self.sites)]

    @cached_property
    def energy_terms(self) -> PauliSum:
        """The Hamiltonian over its overlap with the observable. Nothing if that is 0."""
        overlap = self.conserved.get(self.observable)
        return {string: weight / overlap for string, weight in self.conserved.items()} if overlap else {}

    @cached_property
    def strings(self) -> list[Paulis]:
        return list(dict.fromkeys([*self.moved_observable, *self.energy_terms]))

    def values(self, coefficients: np.ndarray) -> dict[str, float | np.ndarray]:
        """From the coefficient of each of `strings`. A bond's energy is shared between its two sites."""
        values: dict[str, float | np.ndarray] = {}
        if self.moved_observable:
            values["correlation"] = coefficients[: self.sites]
        if self.energy_terms:
            strings, sites, shares = self._energy_shares
            values["energy_density"] = np.bincount(sites, shares * coefficients[strings], self.sites)
        return values

    @cached_property
    def _energy_shares(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shares = [
            (index, site, self.energy_terms[string] / len(string))
            for index, string in enumerate(self.strings)
            if string in self.energy_terms
            for site, _ in string
        ]
        strings, sites, weights = zip(*shares)
        return np.array(strings), np.array(sites), np.array(weights)
