"""A layer as a list of gates, each a real map on the Pauli coefficients of one or two sites."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, chain

import numpy as np

from mpisim.model.paulis import IDENTITY, PAULI_MATRICES, Paulis, Y, Z


@dataclass(frozen=True)
class Rotation:
    """O -> U†OU with U = exp(i·angle·P/2), for the string P."""

    paulis: Paulis
    angle: float

    @property
    def matrix(self) -> np.ndarray:
        return rotation(self.angle, *(pauli for _, pauli in self.paulis))

    def transposed(self) -> "Rotation":
        return Rotation(self.paulis, -self.angle)


@dataclass(frozen=True)
class Noise:
    """Shrinks the strings that anticommute with this one by the factor. Any Pauli channel is a product of these."""

    paulis: Paulis
    factor: float

    @property
    def matrix(self) -> np.ndarray:
        fixed, _ = _rotation_parts(tuple(pauli for _, pauli in self.paulis))
        return fixed + self.factor * (np.eye(len(fixed)) - fixed)

    def transposed(self) -> "Noise":
        return self


@dataclass(frozen=True)
class Damping:
    """Amplitude damping: |1⟩ decays to |0⟩ with the probability γ.

    X and Y shrink by √(1-γ), and Z by 1-γ. An operator's Z also gives γ·I. A state's I gives γ·Z instead, so this gate
    alone is not its own transpose, can raise a norm, and can change a site that holds only I.
    """

    site: int
    probability: float
    on_state: bool = False

    @property
    def paulis(self) -> Paulis:
        return ((self.site, Z),)

    @property
    def matrix(self) -> np.ndarray:
        survival = 1 - self.probability
        on_operator = np.diag([1, survival**0.5, survival**0.5, survival])
        on_operator[IDENTITY, Z] = self.probability
        return on_operator.T if self.on_state else on_operator

    def transposed(self) -> "Damping":
        return Damping(self.site, self.probability, not self.on_state)


Gate = Rotation | Noise | Damping
Stage = tuple[Gate, ...]  # gates that commute with each other, and are all of one class


@dataclass(frozen=True, eq=False)
class Circuit:
    """The gates of one layer, in the order in which they act on the operator. On a state, the last acts first."""

    gates: tuple[Gate, ...]
    is_time_step: bool = False  # if so, its rotations about one string are parts of one term of a Hamiltonian
    stage_sizes: tuple[int, ...] = ()  # else the stages are found

    @classmethod
    def of_stages(cls, stages: Iterable[Sequence[Gate]], is_time_step: bool) -> "Circuit":
        filled = [stage for stage in stages if stage]
        return cls(tuple(chain(*filled)), is_time_step, tuple(map(len, filled)))

    @cached_property
    def is_noisy(self) -> bool:
        return not all(isinstance(gate, Rotation) for gate in self.gates)

    @cached_property
    def is_damped(self) -> bool:
        return any(isinstance(gate, Damping) for gate in self.gates)

    @cached_property
    def bond_gates(self) -> list[Gate]:
        return [gate for gate in self.gates if len(gate.paulis) == 2]

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The gates in groups that commute within themselves."""
        if not self.stage_sizes:
            return tuple(map(tuple, in_few_stages(self.gates)))
        stops = accumulate(self.stage_sizes)
        return tuple(self.gates[stop - size : stop] for size, stop in zip(self.stage_sizes, stops))

    @cached_property
    def is_symmetric_and_real(self) -> bool:
        """Whether it reads the same backwards, and rotates about real strings. Then conjugation transposes it."""
        stages = [Counter(stage) for stage in self.stages]
        rotations = [gate for gate in self.gates if isinstance(gate, Rotation)]
        is_real = all([pauli for _, pauli in gate.paulis].count(Y) % 2 == 0 for gate in rotations)
        return is_real and not self.is_damped and stages == stages[::-1]

    @cached_property
    def transposed(self) -> "Circuit":
        """The layer Lᵀ with ⟨A|L B⟩ = ⟨Lᵀ A|B⟩. Without noise it is one step back in time."""
        stages = [[gate.transposed() for gate in stage] for stage in reversed(self.stages)]
        return Circuit.of_stages(stages, self.is_time_step)


def sites_of(gate: Gate) -> tuple[int, ...]:
    return tuple(site for site, _ in gate.paulis)


def in_few_stages(gates: Iterable[Gate]) -> list[list[Gate]]:
    """Puts each gate into the earliest stage that keeps the order on its sites. Rotations and noise take turns.

    It takes no damping, which follows a whole layer in a stage of its own.
    """
    stages: dict[int, list[Gate]] = {}
    last: dict[int, tuple[int, int]] = {}  # for each site, the stage and the Pauli of its last gate
    for gate in gates:
        is_noise, earliest = isinstance(gate, Noise), 0
        for site, pauli in gate.paulis:
            stage, axis = last.get(site, (0, pauli))
            earliest = max(earliest, stage if is_noise or axis == pauli else stage + 1)
        index = earliest + (earliest + is_noise) % 2
        stages.setdefault(index, []).append(gate)
        last.update((site, (index, pauli)) for site, pauli in gate.paulis)
    return [stages[index] for index in sorted(stages)]


def rotation(angle: float, *paulis: int) -> np.ndarray:
    """The real orthogonal matrix by which a rotation about a one- or two-site Pauli acts on Pauli coefficients."""
    fixed, turned = _rotation_parts(paulis)
    return fixed + np.cos(angle) * (np.eye(len(fixed)) - fixed) + np.sin(angle) * turned


@cache
def _rotation_parts(paulis: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A string that commutes with P stays. One that anticommutes goes to cos·itself + sin·(i·itself·P)."""
    generator, basis = np.eye(1, dtype=complex), np.ones((1, 1, 1), dtype=complex)
    for pauli in paulis:
        generator = np.kron(generator, PAULI_MATRICES[pauli])
        basis = np.array([np.kron(a, b) for a in basis for b in PAULI_MATRICES])
    turned = np.einsum("pij,qji->pq", basis, 1j * basis @ generator).real / len(generator)
    return np.diag(1 - np.abs(turned).sum(axis=0)), turned
