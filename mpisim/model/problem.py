"""The physics of a run, as parsed values. It is all that an engine knows of the model."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot

import numpy as np

from mpisim.model.dynamics import GateSequence, TrotterStep
from mpisim.model.gates import Circuit
from mpisim.model.hamiltonian import Hamiltonian
from mpisim.model.lattice import Lattice, joined, paths_between
from mpisim.model.noise import Channels
from mpisim.model.paulis import PauliSum
from mpisim.model.probes import ConnectedProbes, Probes, StateProbes
from mpisim.model.symmetry import Orbits, Permutation, keeps_gates, keeps_sum, orbits_of, point_symmetries

NO_STATE = np.empty((0, 4))


@dataclass(frozen=True, eq=False)
class Problem:
    name: str  # of its lattice or circuit, for messages
    graph: Lattice
    dynamics: TrotterStep | GateSequence
    noise: Channels
    terms: PauliSum  # the observable's strings
    offset: float  # its constant, which does not evolve, and so belongs to `expectation` alone
    spins: np.ndarray  # the product state, as [site, Pauli]
    picture: str
    records_connected: bool = False  # only with a state, and an observable of one Pauli on one site

    @property
    def has_state(self) -> bool:
        return bool(self.spins.size)

    @property
    def is_ising(self) -> bool:
        return isinstance(self.dynamics, TrotterStep) and self.dynamics.is_ising

    @property
    def is_scheduled(self) -> bool:
        return isinstance(self.dynamics, TrotterStep) and self.dynamics.schedules is not None

    @property
    def is_density(self) -> bool:
        """Whether the state evolves, and not the observable."""
        return self.picture == "schrodinger" and self.has_state

    @property
    def runs_forward(self) -> bool:
        """Whether the transposed layers are taken, first to last: ⟨A|L₁…Lₙ O⟩ = ⟨Lₙᵀ…L₁ᵀ A|O⟩."""
        return self.picture == "schrodinger" or self.is_scheduled

    @property
    def is_damped(self) -> bool:
        return bool(self.noise) and self.circuit.is_damped

    @property
    def fills_lattice(self) -> bool:
        """Whether what evolves has no light cone. That holds for a state, and where damping turns each I towards Z."""
        return self.is_density or (self.runs_forward and self.is_damped)

    @property
    def estimated(self) -> list[str]:
        """Which of `c` and `expectation` its evolution gives."""
        return ["c"] * (not self.is_density) + ["expectation"] * self.has_state

    @cached_property
    def without_state(self) -> "Problem":
        return replace(self, spins=NO_STATE) if self.has_state else self

    @cached_property
    def as_density(self) -> "Problem":
        """The same physics, with the state as what evolves."""
        return replace(self, picture="schrodinger")

    @property
    def energy(self) -> Hamiltonian:
        """The Hamiltonian before any schedule. A circuit's has no terms."""
        return self.dynamics.hamiltonian if isinstance(self.dynamics, TrotterStep) else Hamiltonian(self.graph, {})

    @cached_property
    def circuit(self) -> Circuit:
        """One layer, as it acts on what evolves. Under a schedule, every layer has these gates with other angles."""
        circuit = self.dynamics.circuit(self.noise)
        return circuit.transposed if self.runs_forward else circuit

    def circuit_at(self, layer: int) -> Circuit:
        """The gates of one layer, with the angles that a schedule gives it. Layers count from 1."""
        if isinstance(self.dynamics, TrotterStep) and self.is_scheduled:
            return self.dynamics.scheduled_circuit(self.noise, layer).transposed
        return self.circuit

    def factors(self, layer: int) -> tuple[float, float]:
        """The schedules' factors on the couplings and on the fields of this layer."""
        return self.dynamics.factors(layer) if isinstance(self.dynamics, TrotterStep) else (1.0, 1.0)

    @cached_property
    def scale(self) -> float:
        """The factor by which the observable exceeds `unit_terms`."""
        weights = list(self.terms.values())
        return weights[0] if len(weights) == 1 else hypot(*weights)

    def largest(self, quantity: str) -> float:
        """A bound on the size of `c`, or of `expectation` without `offset`.

        Damping can raise the norm of a sum of strings, and its `c` with it, but not the largest eigenvalue.
        """
        if quantity == "c":
            return sum(map(abs, self.unit_terms.values())) if self.is_damped else 1.0
        return sum(map(abs, self.terms.values()))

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
    def probes(self) -> Probes:
        if self.is_density:
            return (ConnectedProbes if self.records_connected else StateProbes)(self.graph.size, self.terms, {})
        conserved = {} if self.circuit.is_noisy else self.energy.terms
        return Probes(self.graph.size, self.unit_terms, conserved, is_operator=not self.runs_forward)

    @cached_property
    def symmetries(self) -> list[Permutation]:
        """The lattice's symmetries that keep the observable, the state and the gates."""
        kept = [g for g in point_symmetries(self.graph, self.observable_sites[0]) if keeps_sum(g, self.terms)]
        kept = [g for g in kept if not self.has_state or (self.spins[list(g)] == self.spins).all()]
        return [g for g in kept if g == tuple(self.graph.sites) or keeps_gates(g, self.circuit)]

    def orbits(self, group: tuple[Permutation, ...]) -> Orbits:
        """The orbits under a group. A sum starts on a tree of bonds that joins its terms, and a state on all sites."""
        everywhere = tuple(self.graph.sites) if self.fills_lattice else ()
        if self.is_density or len(self.terms) == 1:
            return orbits_of(self.graph, group, everywhere or self.observable_sites, ())
        lattice, parents = self.tree
        links = tuple((min(site, parent), max(site, parent)) for site, parent in parents.items() if parent is not None)
        return orbits_of(lattice, group, everywhere or tuple(parents), links)

    @cached_property
    def tree(self) -> tuple[Lattice, dict[int, int | None]]:
        """The lattice with any bonds that the tree lacks, and each of the tree's sites with its parent."""
        lattice = joined(self.graph, self.observable_sites)
        return lattice, paths_between(lattice, self.observable_sites)
