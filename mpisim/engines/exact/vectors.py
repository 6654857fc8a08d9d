"""Vectors with one index for each site, site 0 first. They are held in the X basis."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.engines.exact.rounds import Round
from mpisim.model.gates import Gate, Rotation
from mpisim.model.lattice import Edge
from mpisim.model.paulis import PAULI_MATRICES

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
PAULIS_IN_X_BASIS = np.round(_HADAMARD @ PAULI_MATRICES @ _HADAMARD)
_GROUP_DIMENSION = 32  # larger groups make fewer passes, of more flops


def complex_dtype(dtype: str | np.dtype) -> np.dtype:
    return np.result_type(dtype, np.complex64)


def grouped(device: Device, matrices: Sequence[np.ndarray], dtype: np.dtype) -> list[Array]:
    """A matrix (new x old) for each site, as Kronecker products (old x new) on groups of neighbouring indices."""
    most = int(np.log2(_GROUP_DIMENSION) // np.log2(len(matrices[0])))
    groups = np.array_split(range(len(matrices)), -(-len(matrices) // most))
    products = [reduce(np.kron, [matrices[site].T for site in group]) for group in groups]
    return device.all_to_device([product.astype(dtype) for product in products])


def state_matrix(gates: Sequence[Gate]) -> np.ndarray:
    """U† in the X basis, for rotations on one site that take an operator to U†OU."""
    matrix = np.eye(2, dtype=complex)
    for gate in gates:
        assert isinstance(gate, Rotation)
        generator = PAULIS_IN_X_BASIS[gate.paulis[0][1]]
        matrix = (np.cos(gate.angle / 2) * np.eye(2) - 1j * np.sin(gate.angle / 2) * generator) @ matrix
    return matrix


def apply_groups(device: Device, vector: Array, groups: Sequence[Array], spare: Array) -> None:
    result = buffers.cycle(device, vector, groups, (spare, vector))
    if len(groups) % 2:
        device.xp.copyto(vector, result.reshape(-1))


class Program:
    """A layer, ready to be applied to vectors.

    `singles` has, for each round, a matrix for each site. `bond_signs[i, j]` is the exponent of an XX rotation, over
    i·angle/2, where its two sites have the indices i and j. The first round's phases are kept, as one vector.
    """

    def __init__(
        self,
        device: Device,
        rounds: Sequence[Round],
        singles: Sequence[Sequence[np.ndarray]],
        bond_signs: np.ndarray,
        dtype: np.dtype,
    ) -> None:
        self.device, self._rounds, self._bond_signs = device, rounds, bond_signs
        self._groups = [grouped(device, matrices, dtype) for matrices in singles]
        self._first_phases = self._phases(rounds[0].bond_angles, len(singles[0]), dtype)

    def apply(self, vector: Array, spare: Array) -> None:
        for index, groups in enumerate(self._groups):
            apply_groups(self.device, vector, groups, spare)
            if index == 0:
                vector *= self._first_phases
                continue
            for (a, b), angle in self._rounds[index].bond_angles.items():
                self._turn_bond(vector, a, b, angle)

    def _phases(self, bond_angles: dict[Edge, float], sites: int, dtype: np.dtype) -> Array:
        """Built up from the last site, so that most bonds touch only a small part of it."""
        size = len(self._bond_signs)
        phases = self.device.xp.empty(size**sites, dtype)
        phases[:1] = 1
        for site in reversed(range(sites)):
            rows = phases[: size ** (sites - site)].reshape(size, -1)
            for value in range(1, size):
                rows[value] = rows[0]
            for (a, b), angle in bond_angles.items():
                if a == site:
                    self._turn_bond(rows, 0, b - a, angle)
        return phases

    def _turn_bond(self, vector: Array, a: int, b: int, angle: float) -> None:
        size = len(self._bond_signs)
        phases = self.device.to_device(np.exp(0.5j * angle * self._bond_signs).astype(vector.dtype))
        joint = vector.reshape(size**a, size, size ** (b - a - 1), size, -1)
        joint *= phases[:, None, :, None]


def rounding_error(dtype: np.dtype, sites: int, layer: int) -> float:
    return float(np.finfo(dtype).eps) * sites * layer
