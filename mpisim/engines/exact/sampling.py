"""Random state vectors, and Pauli sums applied to them. Their expectations estimate normalised traces."""

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.buffers import inner, tiles
from mpisim.engines.vectors.fusion import PAULIS_IN_X_BASIS
from mpisim.model.paulis import Paulis

STANDARD_ERRORS = 3  # in an error bar; a run's layers all err the same way, so two would often fail


def fill_with_phases(device: Device, vector: Array, random: np.random.Generator) -> None:
    """Gives every amplitude the size 1 and a random phase."""
    for tile in tiles(len(vector), 1, 2**16):
        turns = random.random(tile.stop - tile.start, np.float32)
        vector[tile] = device.to_device(np.exp(-2j * np.pi * turns).astype(vector.dtype))


def squared_norm(device: Device, vector: Array) -> float:
    return float(device.to_host(inner(device, vector[:, None], vector[:, None]))[0, 0].real)


def apply_string(device: Device, string: Paulis, state: Array, out: Array) -> None:
    """Each Pauli has one entry in a row, so it is a flip of the site's index and a factor on each half."""
    matrices = {site: PAULIS_IN_X_BASIS[pauli] for site, pauli in string}
    shape, place, last = [], [], -1
    for site, matrix in matrices.items():
        shape += [2 ** (site - last - 1), 2]
        place += [slice(None), slice(None, None, 1 if matrix[0, 0] else -1)]
        last = site
    device.xp.copyto(out.reshape(*shape, -1), state.reshape(*shape, -1)[tuple(place)])
    for site, matrix in matrices.items():
        for row, factor in enumerate(matrix.sum(axis=1).tolist()):
            if factor != 1:
                out.reshape(2**site, 2, -1)[:, row] *= factor
