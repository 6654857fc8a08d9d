"""One Trotter layer as it acts on an operator, and its gates in the Pauli basis (I, X, Y, Z)."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mpisim.model.lattice import Edge

IDENTITY, X, Y, Z = range(4)
PAULI_MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True)
class Circuit:
    """In order: noise, a rotation about Z, the XX and X rotations, which commute, and a rotation about Z.

    A rotation by an angle about P is O -> U†OU with U = exp(i·angle·P/2).
    """

    field_before: float
    bond_angles: dict[Edge, float]
    x_angle: float
    field_after: float
    noise: tuple[float, float]  # the factors on X and Y, and on Z
    noise_last: bool = False

    @property
    def is_noisy(self) -> bool:
        return self.noise != (1.0, 1.0)

    def transposed(self) -> "Circuit":
        """The layer Lᵀ with ⟨A|L B⟩ = ⟨Lᵀ A|B⟩. Without noise it is one step back in time."""
        return replace(
            self,
            field_before=-self.field_after,
            bond_angles={edge: -angle for edge, angle in self.bond_angles.items()},
            x_angle=-self.x_angle,
            field_after=-self.field_before,
            noise_last=not self.noise_last,
        )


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


def noise_matrix(factors: tuple[float, float]) -> np.ndarray:
    return np.diag([1.0, factors[0], factors[0], factors[1]])


def state_vector(state: str) -> np.ndarray:
    """⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of a spin that points along '+x', '-z' and so on."""
    vector = np.array([1.0, 0.0, 0.0, 0.0])
    vector["ixyz".index(state[1])] = 1.0 if state[0] == "+" else -1.0
    return vector
