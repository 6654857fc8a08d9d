"""Small state vectors in plain NumPy, for which loading the compiler would take longer than the work."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mpisim.devices import Device
from mpisim.engines.vectors.fusion import Dense, Masks, Operation


def signs_of(masks: np.ndarray) -> np.ndarray:
    """-1 for each mask with an odd count of bits, and else 1."""
    return 1.0 - 2.0 * (np.bitwise_count(masks) & 1)


def bond_phases(angles: Mapping[tuple[int, int], float], bits: int) -> np.ndarray:
    """The diagonal of a `Phase`. It grows from the lowest bit, so that most bonds touch only a small part of it."""
    total, signs = np.zeros(1), np.array([[1.0], [-1.0]])
    for bit in range(bits):
        field = np.zeros(len(total))
        for (high, low), angle in angles.items():
            if high == bit:
                field.reshape(-1, 2, 1 << low)[:] += angle * signs
        total = np.concatenate([total + field, total - field])
    return np.exp(-0.5j * total)


def layer(device: Device, operations: Sequence[Operation], sites: int, dtype: np.dtype) -> Callable[[np.ndarray], None]:
    steps = []
    for operation in operations:
        if isinstance(operation, Dense):
            steps.append(([sites - 1 - bit for bit in operation.bits], operation.matrix.astype(dtype)))
        else:
            steps.append(([], bond_phases(operation.angles, sites).astype(dtype)))

    def apply(vector: np.ndarray) -> None:
        tensor = vector.reshape((2,) * sites)
        for axes, numbers in steps:
            if axes:
                moved = tensor.transpose(axes + [axis for axis in range(sites) if axis not in axes])
                moved[...] = (numbers @ moved.reshape(len(numbers), -1)).reshape(moved.shape)
            else:
                vector *= numbers

    return apply


def overlaps(
    device: Device, strings: Sequence[Masks], sites: int, dtype: np.dtype
) -> Callable[[np.ndarray], np.ndarray]:
    """Strings that flip the same bits share their products. Their signs factor into a high half and a low half."""
    indices, low_bits = np.arange(2**sites), sites // 2
    members: dict[int, list[int]] = {}
    for number, string in enumerate(strings):
        members.setdefault(string.flips, []).append(number)
    signs, factors = np.array([[string.signs] for string in strings]), np.array([string.factor for string in strings])
    low = signs_of(signs & indices[: 1 << low_bits]).astype(complex)
    high = factors[:, None] * signs_of(signs & indices[:: 1 << low_bits])

    def measure(vector: np.ndarray) -> np.ndarray:
        found, vector = np.empty(len(strings)), vector.astype(complex)
        conjugate = vector.conj()
        for flips, chosen in members.items():
            products = (conjugate * vector[indices ^ flips]).reshape(-1, 1 << low_bits)
            found[chosen] = ((high[chosen] @ products) * low[chosen]).real.sum(axis=1)
        return found

    return measure
