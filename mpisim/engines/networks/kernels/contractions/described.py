"""Tensors as the compiled loops take them: by their addresses, so that any strides do and nothing is copied."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpisim.engines.networks.kernels.loops.charges import FIRST_SECTOR, LEG_FIELDS, LENGTH, STEP
from mpisim.engines.networks.kernels.tensors import Charged

_PAULI_SECTORS = np.zeros(4, int)  # they are summed over, whatever their charge


class Description(NamedTuple):
    """It is valid only while the tensors live."""

    addresses: np.ndarray
    legs: np.ndarray  # [tensor, axis, field]. A missing axis has the length 1
    sectors: np.ndarray


def describe(tensors: Sequence[Charged], dtype: np.dtype) -> Description:
    axes = max(tensor.ndim for tensor, _ in tensors)
    rows, sectors = [], []
    for tensor, own in tensors:
        assert tensor.dtype == dtype
        missing = axes - tensor.ndim
        rows.append((*tensor.shape, *[1] * missing, *tensor.strides, *[0] * missing, tensor.ctypes.data))
        paulis = [_PAULI_SECTORS[: len(tensor)]] if len(own) < tensor.ndim else []
        sectors += [*paulis, *own, *[_PAULI_SECTORS[:1]] * missing]
    table = np.array(rows)
    lengths = table[:, :axes]
    legs = np.zeros((len(tensors), axes, LEG_FIELDS), int)
    legs[..., LENGTH] = lengths
    legs[..., FIRST_SECTOR] = lengths.cumsum().reshape(lengths.shape) - lengths
    legs[..., STEP] = table[:, axes:-1] // dtype.itemsize
    return Description(table[:, -1].copy(), legs, np.concatenate(sectors))
