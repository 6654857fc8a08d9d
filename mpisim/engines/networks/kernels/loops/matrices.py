"""Matrix products of any size, for the other loops. Arrays of floats are flat."""

import numpy as np

from mpisim.devices.compiler import as_index, helper
from mpisim.engines.networks.kernels.loops.products import PANEL_VECTORS, panel_product
from mpisim.engines.networks.kernels.loops.vectors import VECTOR_BYTES

Flat = np.ndarray
Steps = tuple[int, int, int, int]  # between the rows of C, the rows of A, the columns of A and the rows of B


@helper(inline=False)
def product(c: Flat, a: Flat, b: Flat, steps: Steps, sizes: tuple[int, int, int]) -> None:
    """C = A·B, in panels of equal width."""
    rows, columns, depth = sizes
    lanes = VECTOR_BYTES // c.itemsize
    width = columns
    if columns > lanes * PANEL_VECTORS:
        vectors = -(-columns // lanes)
        panels = -(-vectors // PANEL_VECTORS)
        width = lanes * -(-vectors // panels)
    column = 0
    while column < columns:
        panel_product(c[column:], a, b[column:], steps, (rows, min(width, columns - column), depth))
        column += width


@helper
def multiply_leg(source: Flat, matrix: Flat, target: Flat, before: int, old: int, new: int, after: int) -> None:
    """[before, old, after]·[old, new] -> [before, new, after]"""
    if after == 1:
        product(target, source, matrix, (new, old, as_index(1), new), (before, new, old))
        return
    for index in range(before):
        part, result = source[index * old * after :], target[index * new * after :]
        product(result, matrix, part, (after, as_index(1), new, after), (new, after, old))


@helper
def size_of(shape: np.ndarray) -> int:
    count = 1
    for length in shape:
        count *= length
    return count
