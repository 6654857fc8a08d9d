"""The Q of a small, tall matrix. At this size, NumPy's way to LAPACK takes three times as long as the work."""

import numpy as np

from mpisim.devices.compiler import helper


@helper(inline=False)
def orthonormalise(columns: np.ndarray, factors: np.ndarray) -> None:
    """In place, with LAPACK's signs. The matrix is given transposed, and `factors` is room for one of its rows."""
    count, length = columns.shape
    for j in range(count):
        factors[j] = _make_reflector(columns[j, j:])
        for later in range(j + 1, count):
            _reflect(columns[later, j:], columns[j, j:], factors[j])
    for j in range(count - 1, -1, -1):  # each column of Q takes the place of its reflector
        for later in range(j + 1, count):
            _reflect(columns[later, j:], columns[j, j:], factors[j])
        for row in range(length):
            columns[j, row] *= 0.0 if row < j else -factors[j]
        columns[j, j] += 1


@helper
def _make_reflector(column: np.ndarray) -> float:
    """Replaces the column by v and returns τ, where 1 - τ·v·vᵀ clears all but the column's first entry."""
    first, rest = column[0], _dot(column[1:], column[1:])
    column[0] = 1
    if rest == 0:
        return 0.0
    norm = np.copysign(np.sqrt(first * first + rest), first)
    scale = 1 / (first + norm)
    for row in range(np.uint64(1), np.uint64(len(column))):
        column[row] *= scale
    return (first + norm) / norm


@helper
def _reflect(column: np.ndarray, reflector: np.ndarray, factor: float) -> None:
    overlap = factor * _dot(column, reflector)
    for row in range(np.uint64(len(column))):
        column[row] -= overlap * reflector[row]


@helper(inline=False, any_order=True)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for row in range(np.uint64(len(first))):
        total += first[row] * second[row]
    return total
