"""State vectors, with one index for each site, site 0 first. They are held in the X basis."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.engines.vectors.rounds import as_rounds
from mpisim.model.gates import Circuit, Gate, Rotation
from mpisim.model.lattice import Edge
from mpisim.model.paulis import PAULI_MATRICES

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
PAULIS_IN_X_BASIS = np.round(_HADAMARD @ PAULI_MATRICES @ _HADAMARD)
_XX = np.outer([1, -1], [1, -1])
_GROUP_SITES = 5  # larger groups make fewer passes, of more flops


def complex_dtype(dtype: str | np.dtype) -> np.dtype:
    return np.result_type(dtype, np.complex64)


def site_gates(device: Device, gates: Mapping[int, Sequence[Gate]], sites: int, dtype: np.dtype) -> list[Array]:
    """Rotations on each site, as Kronecker products (old x new) on groups of neighbouring indices."""
    groups = np.array_split(range(sites), -(-sites // _GROUP_SITES))
    products = [reduce(np.kron, [_state_matrix(gates.get(site, ())).T for site in group]) for group in groups]
    return device.all_to_device([product.astype(dtype) for product in products])


def _state_matrix(gates: Sequence[Gate]) -> np.ndarray:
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


class StateLayer:
    """ψ -> U†ψ, which does to |ψ⟩⟨ψ| what the circuit does to an operator. Its transpose goes forward in time.

    The phases of the first round, which are all that an Ising layer has, are kept as one vector.
    """

    def __init__(self, device: Device, circuit: Circuit, sites: int, dtype: np.dtype) -> None:
        self.device, self._rounds = device, as_rounds(circuit.gates)
        self._groups = [site_gates(device, one.singles, sites, dtype) for one in self._rounds]
        self._first_phases = self._phases(self._rounds[0].bond_angles, sites, dtype)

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
        phases = self.device.xp.empty(2**sites, dtype)
        phases[:1] = 1
        for site in reversed(range(sites)):
            rows = phases[: 2 ** (sites - site)].reshape(2, -1)
            rows[1] = rows[0]
            for (a, b), angle in bond_angles.items():
                if a == site:
                    self._turn_bond(rows, 0, b - a, angle)
        return phases

    def _turn_bond(self, vector: Array, a: int, b: int, angle: float) -> None:
        phases = self.device.to_device(np.exp(-0.5j * angle * _XX).astype(vector.dtype))
        joint = vector.reshape(2**a, 2, 2 ** (b - a - 1), 2, -1)
        joint *= phases[:, None, :, None]


def fill_product(device: Device, vector: Array, factors: np.ndarray) -> None:
    """The Kronecker product of a vector for each site."""
    vector[:1] = 1
    filled = 1
    for first, *others in reversed(factors.tolist()):
        for index, factor in enumerate(others, start=1):
            device.xp.multiply(vector[:filled], factor, out=vector[index * filled : (index + 1) * filled])
        vector[:filled] *= first
        filled *= factors.shape[1]
