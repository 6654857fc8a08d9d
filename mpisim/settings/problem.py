"""The physics that a run's settings stand for. It is all that an engine knows of the model."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import hypot

import numpy as np

from mpisim.common.errors import InputError
from mpisim.model.catalogue import named_lattice
from mpisim.model.gates import Circuit
from mpisim.model.hamiltonian import Hamiltonian, ising_terms, placed_terms
from mpisim.model.lattice import Lattice, joined, paths_between
from mpisim.model.noise import NoiseModel
from mpisim.model.paulis import PauliSum, Z, has_direction, placed
from mpisim.model.probes import Probes, StateProbes
from mpisim.model.symmetry import Orbits, Permutation, keeps_gates, keeps_sum, orbits_of, point_symmetries
from mpisim.settings import operators, states
from mpisim.settings.circuits import StoredCircuit
from mpisim.settings.disorder import with_disorder
from mpisim.settings.graphs import EdgeList, lattice_from_edges
from mpisim.settings.schedules import factor_at


@dataclass(frozen=True)
class Problem:
    """Its fields are the settings of the same names."""

    grid: str | None
    lattice: str
    edges: EdgeList | None
    gates: str | None
    hamiltonian: str | None
    dt: float
    order: int
    coupling: float
    field: float
    longitudinal_field: float
    site_fields: tuple[float, ...] | None
    disorder: str | None
    seed: int
    coupling_schedule: str | None
    field_schedule: str | None
    depolarizing: float
    dephasing: float
    lindblad: str | None
    observable: str
    state: str | None
    picture: str

    @cached_property
    def graph(self) -> Lattice:
        if self.gates:
            return StoredCircuit(self.lattice, self.gates).lattice
        return lattice_from_edges(self.edges) if self.edges else named_lattice(self.lattice, self.grid)

    @cached_property
    def energy(self) -> Hamiltonian:
        """Before any schedule. A circuit has no terms."""
        graph = self.graph
        if self.gates:
            return Hamiltonian(graph, {})
        if self.hamiltonian:
            terms = placed_terms(graph, operators.parse(self.hamiltonian))
        else:
            own = {a: g for a, b, g in self.edges or () if a == b and g is not None}
            longitudinal = [own.get(site, self.longitudinal_field) for site in graph.sites]
            terms = ising_terms(graph, self.coupling, self.site_fields or [self.field] * graph.size, longitudinal)
        if self.disorder:
            terms = with_disorder(terms, graph, self.disorder, self.seed, is_ising=not self.hamiltonian)
        return Hamiltonian(graph, terms)

    @cached_property
    def noise(self) -> NoiseModel:
        generators = operators.parse(self.lindblad or "")
        backward = self.graph.backward if has_direction(generators) else frozenset()
        return NoiseModel(self.depolarizing, self.dephasing, generators, backward)

    @property
    def heeds_direction(self) -> bool:
        """Whether it matters which way a bond points."""
        return any(has_direction(operators.parse(text or "")) for text in (self.hamiltonian, self.lindblad))

    @property
    def is_scheduled(self) -> bool:
        return bool(self.coupling_schedule or self.field_schedule)

    @property
    def is_density(self) -> bool:
        """Whether the state evolves, and not the observable."""
        return self.picture == "schrodinger" and self.state is not None

    @property
    def runs_forward(self) -> bool:
        """Whether the transposed layers are taken, first to last: ⟨A|L₁…Lₙ O⟩ = ⟨Lₙᵀ…L₁ᵀ A|O⟩."""
        return self.picture == "schrodinger" or self.is_scheduled

    @cached_property
    def layer(self) -> Circuit:
        """As it acts on what evolves. With a schedule, every layer has these gates, but with other angles."""
        if self.gates:
            circuit = StoredCircuit(self.lattice, self.gates).layer(self.noise)
        else:
            circuit = self.energy.layer(self.dt, self.order, self.noise)
        return circuit.transposed if self.runs_forward else circuit

    def scheduled_layer(self, number: int) -> Circuit:
        """Layers count from 1, and each takes the Hamiltonian at its middle. In the Ising model g has no schedule.

        An engine may prepare one layer beyond the last, where a ramp such as sqrt(1 - t/2) has no value. No run can
        include that layer, since `factors` is checked for all of its own, so any angles will do.
        """
        try:
            on_bonds, on_sites = self.factors(number)
        except InputError:
            on_bonds, on_sites = self.factors(number - 1) if number > 1 else (1.0, 1.0)
        weights = {}
        for string, weight in self.energy.terms.items():
            if len(string) == 2:
                weight *= on_bonds
            elif self.hamiltonian or string[0][1] == Z:
                weight *= on_sites
            weights[string] = weight
        return self.energy.layer(self.dt, self.order, self.noise, weights).transposed

    def factors(self, number: int) -> tuple[float, float]:
        """The schedules' factors on the couplings and on the fields of this layer."""
        time = (number - 0.5) * self.dt
        return factor_at(self.coupling_schedule, time), factor_at(self.field_schedule, time)

    @cached_property
    def terms(self) -> PauliSum:
        """The observable's strings. Its constant is `offset`."""
        if self.observable.startswith("mean"):
            return {placed(self.observable[-1], [site]): 1 / self.graph.size for site in self.graph.sites}
        terms = operators.parse(self.observable)
        return {placed(letters, sites): weight for weight, letters, sites in terms if letters}

    @cached_property
    def offset(self) -> float:
        """The observable's constant. It does not evolve, so it belongs to `expectation` alone."""
        if self.observable.startswith("mean"):
            return 0.0
        return sum((term.weight for term in operators.parse(self.observable) if not term.letters), 0.0)

    @cached_property
    def scale(self) -> float:
        """The observable over `unit_terms`."""
        weights = list(self.terms.values())
        return weights[0] if len(weights) == 1 else hypot(*weights)

    def largest(self, quantity: str) -> float:
        """A bound on the size of `c`, or of `expectation` without `offset`."""
        return 1.0 if quantity == "c" else sum(map(abs, self.terms.values()))

    @cached_property
    def unit_terms(self) -> PauliSum:
        """The observable with the norm 1, which is what evolves."""
        return {string: weight / self.scale for string, weight in self.terms.items()}

    @property
    def starts_as_one_string(self) -> bool:
        return len(self.terms) == 1 and not self.is_density

    @cached_property
    def observable_sites(self) -> tuple[int, ...]:
        return tuple(sorted({site for string in self.terms for site, _ in string}))

    @cached_property
    def spins(self) -> np.ndarray:
        """The state, as [site, Pauli]."""
        assert self.state is not None
        return states.spins(self.state, self.graph)

    @cached_property
    def probes(self) -> Probes:
        if self.is_density:
            return StateProbes(self.graph.size, self.terms, {})
        conserved = {} if self.layer.is_noisy else self.energy.terms
        return Probes(self.graph.size, self.unit_terms, conserved, is_operator=not self.runs_forward)

    @cached_property
    def symmetries(self) -> list[Permutation]:
        """Those of the lattice that keep the observable, the state and the gates."""
        kept = [g for g in point_symmetries(self.graph, self.observable_sites[0]) if keeps_sum(g, self.terms)]
        kept = [g for g in kept if not self.state or (self.spins[list(g)] == self.spins).all()]
        return [g for g in kept if g == tuple(self.graph.sites) or keeps_gates(g, self.layer)]

    def orbits(self, group: tuple[Permutation, ...]) -> Orbits:
        """A sum starts on a tree of bonds that joins its terms, and a state on all sites."""
        if self.is_density:
            return orbits_of(self.graph, group, tuple(self.graph.sites), ())
        if len(self.terms) == 1:
            return orbits_of(self.graph, group, self.observable_sites, ())
        lattice, parents = self.tree
        links = tuple((min(site, parent), max(site, parent)) for site, parent in parents.items() if parent is not None)
        return orbits_of(lattice, group, tuple(parents), links)

    @cached_property
    def tree(self) -> tuple[Lattice, dict[int, int | None]]:
        """The lattice with any bonds that the tree lacks, and each of the tree's sites with its parent."""
        lattice = joined(self.graph, self.observable_sites)
        return lattice, paths_between(lattice, self.observable_sites)


shared_problem = lru_cache(maxsize=32)(Problem)  # runs that differ only in their method work it out once
