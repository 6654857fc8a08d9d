"""The strings whose coefficients give a layer's quantities, and how they give them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisim.model.paulis import Paulis, PauliSum, X, Y, Z

Values = dict[str, float | np.ndarray]  # recorded quantities, by name


@dataclass(frozen=True, eq=False)
class Probes:
    """The strings to read from an evolved operator, for C(t), C(r,t) and the energy's density."""

    sites: int
    observable: PauliSum  # of norm 1
    conserved: PauliSum  # the Hamiltonian, or nothing if the layers do not conserve it
    is_operator: bool = True  # False if what evolves is not O(t), but only has the same overlap with O

    main = "c"  # the quantity that the observable's own strings give

    @cached_property
    def local_strings(self) -> list[Paulis]:
        """The strings on a site or a bond that give the quantities by site."""
        return list(dict.fromkeys([*self._moved_observable, *self._energy_terms]))

    @cached_property
    def strings(self) -> list[Paulis]:
        return [*self.observable, *self.local_strings]

    def values(self, coefficients: np.ndarray) -> Values:
        """A layer's quantities, from the coefficient of each of `strings`."""
        return {self.main: self.main_value(coefficients)} | self.local_values(coefficients[len(self.observable) :])

    def main_value(self, coefficients: np.ndarray) -> float:
        return float(coefficients[: len(self.observable)] @ self._weights)

    def local_values(self, coefficients: np.ndarray) -> Values:
        """The quantities by site, from the coefficients of `local_strings`. A bond's two sites share its energy."""
        values: Values = {}
        if self._moved_observable:
            values["correlation"] = coefficients[: self.sites]
        if self._energy_terms:
            strings, sites, shares = self._energy_shares
            values["energy_density"] = np.bincount(sites, shares * coefficients[strings], self.sites)
        return values

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.array(list(self.observable.values()))

    @cached_property
    def _moved_observable(self) -> list[Paulis]:
        """A one-site observable's Pauli on each site."""
        factors = [factor for string in self.observable for factor in string]
        if len(factors) > 1 or not self.is_operator:
            return []
        return [((site, factors[0][1]),) for site in range(self.sites)]

    @cached_property
    def _energy_terms(self) -> PauliSum:
        """The Hamiltonian over its overlap with the observable. Nothing if that is 0."""
        parts = [weight * self.conserved.get(string, 0.0) for string, weight in self.observable.items()]
        overlap = sum(parts)
        if abs(overlap) <= 1e-12 * sum(map(abs, parts)) or not self.is_operator:
            return {}
        return {string: weight / overlap for string, weight in self.conserved.items() if weight}

    @cached_property
    def _energy_shares(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shares = [
            (index, site, self._energy_terms[string] / len(string))
            for index, string in enumerate(self.local_strings)
            if string in self._energy_terms
            for site, _ in string
        ]
        strings, sites, weights = zip(*shares)
        return np.array(strings), np.array(sites), np.array(weights)


class StateProbes(Probes):
    """The strings to read from a density operator of trace 1, for ⟨O⟩ and each spin. O has its own norm here."""

    main = "expectation"

    @cached_property
    def local_strings(self) -> list[Paulis]:
        return [((site, pauli),) for pauli in (X, Y, Z) for site in range(self.sites)]

    def local_values(self, coefficients: np.ndarray) -> Values:
        return dict(zip(("spin_x", "spin_y", "spin_z"), coefficients.reshape(3, self.sites)))


class ConnectedProbes(StateProbes):
    """The same for an observable P at one site s, with ⟨P_s P_r⟩ - ⟨P_s⟩⟨P_r⟩ for each site r."""

    error_gain = 3  # an error in each expectation gives at most this many times as much in a correlation

    @cached_property
    def local_strings(self) -> list[Paulis]:
        ((own,),) = self.observable
        pairs = [tuple(sorted([own, (site, own[1])])) for site in range(self.sites) if site != own[0]]
        return [*StateProbes(self.sites, {}, {}).local_strings, *pairs]

    def local_values(self, coefficients: np.ndarray) -> Values:
        (((site, pauli),),) = self.observable
        spins, pairs = np.split(coefficients, [3 * self.sites])
        means = spins.reshape(3, self.sites)[pauli - X]
        return super().local_values(spins) | {"connected": np.insert(pairs, site, 1.0) - means[site] * means}
