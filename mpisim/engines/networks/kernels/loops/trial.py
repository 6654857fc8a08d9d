"""A small use of each loop that is written in LLVM's terms, compared with NumPy."""

import numpy as np

from mpisim.devices.compiler import kernel
from mpisim.engines.networks.kernels.loops.addresses import as_matrix, entries_at
from mpisim.engines.networks.kernels.loops.products import (
    DOT_ROWS,
    combine_planes,
    dot_products,
    mix_planes,
    panel_product,
)

_SIZE = 3


def try_vector_loops() -> None:
    """Raises an error unless they compile and are right."""
    a, b = np.arange(2 * _SIZE**2, dtype=np.float32).reshape(2, _SIZE, _SIZE)
    product, combined, dots = np.zeros_like(a), np.zeros_like(a), np.zeros((DOT_ROWS, DOT_ROWS), np.float32)
    x, y = a.copy(), b.copy()
    _use_each(product.ravel(), dots.ravel(), combined.ravel(), x.ravel(), y.ravel())
    found = [product, dots[:_SIZE, :_SIZE], combined, x, y]
    if not np.array_equal(found, [a @ b, a @ b.T, a + 2 * b, a + 2 * b, 2 * a + b]):
        raise ArithmeticError("their results are wrong")


@kernel
def _use_each(product: np.ndarray, dots: np.ndarray, combined: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    n, one, two = _SIZE, np.float32(1), np.float32(2)
    second_row = as_matrix(entries_at(np.int64(y.ctypes.data), y), n, n)[1]
    panel_product(product, x, entries_at(np.int64(second_row.ctypes.data) - n * y.itemsize, y), (n, n, 1, n), (n, n, n))
    dot_products(dots, x, y, (n, 0), (n, n, 1, n))
    combine_planes(combined, x, y, (one, two), (n, n, n), (n, n))
    mix_planes(x, y, (one, two, two, one), (n, n), (n, n))
