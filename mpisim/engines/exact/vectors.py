"""Vectors with one index for each site, site 0 first. In the X basis, XX and X are one diagonal phase."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.model.circuit import PAULI_MATRICES, Circuit

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
PAULIS_IN_X_BASIS = np.round(_HADAMARD @ PAULI_MATRICES @ _HADAMARD)
_GROUP_DIMENSION = 32  # larger groups make fewer passes, of more flops


def complex_dtype(dtype: str | np.dtype) -> np.dtype:
    return np.result_type(dtype, np.complex64)


def grouped(device: Device, matrix: np.ndarray, sites: int, dtype: np.dtype) -> list[Array]:
    """One matrix (new x old) on every site, as Kronecker powers (old x new) on groups of neighbouring indices."""
    most = int(np.log2(_GROUP_DIMENSION) // np.log2(len(matrix)))
    sizes = [len(group) for group in np.array_split(range(sites), -(-sites // most))]
    return device.all_to_device([reduce(np.kron, [matrix.T] * size).astype(dtype) for size in sizes])


def apply_groups(device: Device, vector: Array, groups: Sequence[Array], spare: Array) -> None:
    result = buffers.cycle(device, vector, groups, (spare, vector))
    if len(groups) % 2:
        device.xp.copyto(vector, result.reshape(-1))


def layer_phases(device: Device, circuit: Circuit, sites: int, spins: dict[int, list[int]], dtype: np.dtype) -> Array:
    """The diagonal of the XX and X rotations, built up from the last site.

    `spins[sign]` gives X for each value of a site's index, in the factor of U (sign 1) or of U† (sign -1).
    """
    single = sum(sign * np.array(x) for sign, x in spins.items())
    pair = sum(sign * np.outer(x, x) for sign, x in spins.items())
    size = len(next(iter(spins.values())))
    phases = device.xp.empty(size**sites, dtype)
    phases[:1] = 1
    for site in reversed(range(sites)):
        rows = phases[: size ** (sites - site)].reshape(size, -1)
        for value in range(1, size):
            rows[value] = rows[0]
        rows *= device.to_device(np.exp(0.5j * circuit.x_angle * single).astype(dtype))[:, None]
        for (a, b), angle in circuit.bond_angles.items():
            if a == site:
                joint = rows.reshape(size, size ** (b - a - 1), size, -1)
                joint *= device.to_device(np.exp(0.5j * angle * pair).astype(dtype))[:, None, :, None]
    return phases


def rounding_error(dtype: np.dtype, sites: int, layer: int) -> float:
    return float(np.finfo(dtype).eps) * sites * layer
