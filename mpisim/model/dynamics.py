"""What one layer does: a Hamiltonian's Trotter step, or a user's own gates."""

from collections.abc import Callable
from dataclasses import dataclass

from mpisim.common.errors import InputError
from mpisim.model.gates import Circuit, Gate, Rotation, in_few_stages
from mpisim.model.hamiltonian import Hamiltonian
from mpisim.model.noise import Channels, noise_after_gate, noise_after_layer
from mpisim.model.paulis import Term, Z, placed

Schedule = Callable[[float], float]  # a factor at each time. It raises InputError where it has no value
END_OF_GATE = "N"  # as a step's letters, it marks the end of a two-site gate, where noise acts


@dataclass(frozen=True, eq=False)
class TrotterStep:
    hamiltonian: Hamiltonian  # before any schedule
    dt: float
    order: int
    is_ising: bool  # then the field's schedule leaves g alone
    schedules: tuple[Schedule, Schedule] | None = None  # of the couplings, and of the fields

    def circuit(self, noise: Channels) -> Circuit:
        return self.hamiltonian.layer(self.dt, self.order, noise)

    def factors(self, layer: int) -> tuple[float, float]:
        """The factors on the couplings and on the fields. Layers count from 1, and each takes those at its middle."""
        time = (layer - 0.5) * self.dt
        return (self.schedules[0](time), self.schedules[1](time)) if self.schedules else (1.0, 1.0)

    def scheduled_circuit(self, noise: Channels, layer: int) -> Circuit:
        """An engine may prepare one layer beyond the last, where a ramp such as sqrt(1 - t/2) has no value.

        No run can include that layer, since `factors` is checked for all of its own, so any angles will do.
        """
        try:
            on_bonds, on_sites = self.factors(layer)
        except InputError:
            on_bonds, on_sites = self.factors(layer - 1) if layer > 1 else (1.0, 1.0)
        weights = {}
        for string, weight in self.hamiltonian.terms.items():
            if len(string) == 2:
                weight *= on_bonds
            elif not self.is_ising or string[0][1] == Z:
                weight *= on_sites
            weights[string] = weight
        return self.hamiltonian.layer(self.dt, self.order, noise, weights)


@dataclass(frozen=True, eq=False)
class GateSequence:
    qubits: int
    steps: tuple[Term, ...]  # rotations with their angles as weights, in the order in which they act on a state

    def circuit(self, noise: Channels) -> Circuit:
        on_state: list[Gate] = []
        for angle, letters, sites in self.steps:
            if letters == END_OF_GATE:
                on_state += noise_after_gate(noise, (min(sites), max(sites)))
            else:
                on_state.append(Rotation(placed(letters, sites), -angle))
        stages = noise_after_layer(noise, range(self.qubits))
        return Circuit.of_stages([*stages, *in_few_stages(reversed(on_state))], is_time_step=False)
