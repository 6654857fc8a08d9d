"""Pauli strings, their sums, and product states, in the basis (I, X, Y, Z)."""

import numpy as np

IDENTITY, X, Y, Z = range(4)  # so numbered, the product of two Paulis is their XOR, up to a phase
PAULI_MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

Paulis = tuple[tuple[int, int], ...]  # a string: (site, Pauli) for each factor that is not I, ordered by site
PauliSum = dict[Paulis, float]


def state_vector(state: str) -> np.ndarray:
    """⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of a spin that points along '+x', '-z' and so on."""
    vector = np.array([1.0, 0.0, 0.0, 0.0])
    vector["ixyz".index(state[1])] = 1.0 if state[0] == "+" else -1.0
    return vector
