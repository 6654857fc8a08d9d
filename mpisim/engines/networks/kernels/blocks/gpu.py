"""The kernels on a GPU: one launch for all the pieces of a site, and Gram matrices without a copy of their blocks."""

from collections.abc import Sequence
from functools import cache, reduce
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np

from mpisim.devices.base import Array
from mpisim.devices.buffers import tiles
from mpisim.engines.networks.kernels.blocks.plain import BlockKernels, Pieces

# Each piece has `largest` threads. A row of the table holds its two starts, and for each leg a length and two strides.
_FIND_ENTRY = """
const long long piece = i / largest, row = piece * (2 + 3 * legs);
long long rest = i % largest, x_at = table[row], y_at = table[row + 1];
for (long long leg = legs - 1; leg >= 0; --leg) {
    const long long length = table[row + 2 + leg], state = rest % length;
    x_at += state * table[row + 2 + legs + leg];
    y_at += state * table[row + 2 + 2 * legs + leg];
    rest /= length;
}
"""
_ADD = "if (rest == 0) first[x_at] += factors[piece] * second[y_at];"
_MIX = """
T new_x = 0;
if (rest == 0) {
    const T x = first[x_at], y = second[y_at];
    new_x = factors[4 * piece] * x + factors[4 * piece + 1] * y;
    first[x_at] = new_x;
    second[y_at] = factors[4 * piece + 2] * x + factors[4 * piece + 3] * y;
}
squares[i] = new_x * new_x;
"""


class _Slices(NamedTuple):
    """A block as a batch of matrices, each with a leg on one side and a part of the sum on the other."""

    batch: int
    stride: int  # from one matrix to the next
    depth: int  # of the sum
    row_step: int


class GpuKernels(BlockKernels):
    def gram(self, blocks: Sequence[Array], leg: int, others: Sequence[Array] | None = None) -> Array:
        """Calls cuBLAS directly, since CuPy's own product copies a transposed batch. Its matrices are by column."""
        xp, size, dtype = self.device.xp, blocks[0].shape[leg], blocks[0].dtype
        cublas = xp.cuda.cublas
        multiply = cublas.sgemmStridedBatched if dtype == np.float32 else cublas.dgemmStridedBatched
        plain, transposed = cublas.CUBLAS_OP_N, cublas.CUBLAS_OP_T
        operations = (plain, transposed) if leg == blocks[0].ndim - 1 else (transposed, plain)
        slices = [_slices(block.shape, leg) for block in blocks]
        order = sorted(range(len(blocks)), key=lambda index: -slices[index].batch)  # the first fills all of `sums`
        sums = xp.empty((slices[order[0]].batch, size, size), dtype)
        one = np.ones((), dtype)
        for index in order:
            batch, stride, depth, row_step = slices[index]
            keeps = np.array(index != order[0], dtype)
            multiply(
                *(xp.cuda.device.get_cublas_handle(), *operations, size, size, depth),
                *(one.ctypes.data, (others or blocks)[index].data.ptr, row_step, stride),
                *(blocks[index].data.ptr, row_step, stride),
                *(keeps.ctypes.data, sums.data.ptr, size, size * size, batch),
            )
        return sums.sum(axis=0, dtype=np.float64)

    def add(self, target: Array, places: Pieces, source: Array, pieces: Pieces, weights: np.ndarray) -> None:
        if len(weights):
            arguments, threads = self._arguments(places, pieces, weights.astype(target.dtype))
            kernel = _kernel(self.device.xp, "add", "raw T second", "raw T first", _ADD)
            kernel(*arguments, source, target, size=threads)

    def mix(self, first: Array, xs: Pieces, second: Array, ys: Pieces, matrices: np.ndarray) -> Array:
        xp = self.device.xp
        kernel = _kernel(xp, "mix", "", "raw T first, raw T second, raw T squares", _MIX)
        sums = []
        for rows in tiles(len(matrices), xs.largest, 4 * self.device.tile):
            arguments, threads = self._arguments(xs.chosen(rows), ys.chosen(rows), matrices[rows].astype(first.dtype))
            squares = xp.empty(threads, first.dtype)
            kernel(*arguments, first, second, squares, size=threads)
            sums.append(squares.sum(dtype=np.float64))
        return reduce(add, sums) if sums else xp.zeros((), np.float64)

    def _arguments(self, xs: Pieces, ys: Pieces, factors: np.ndarray) -> tuple[list, int]:
        """The arguments that both kernels begin with, and the number of threads."""
        table = np.column_stack([xs.starts, ys.starts, xs.shapes, xs.strides, ys.strides]).astype(np.int64)
        on_device = [self.device.to_device(array.ravel()) for array in (table, factors)]
        return [*on_device, np.int64(xs.largest), np.int64(xs.shapes.shape[1])], xs.largest * len(table)


def _slices(shape: tuple[int, ...], leg: int) -> _Slices:
    """Cuts a Gram matrix's sum into short ones. They keep their digits in float32, and many of them fill the device."""
    size, before, after = shape[leg], prod(shape[:leg]), prod(shape[leg + 1 :])
    if leg == len(shape) - 1:
        batch = shape[0] if len(shape) > 2 else 1
        return _Slices(batch, before // batch * size, before // batch, size)
    if leg == 0:
        batch = shape[1] if len(shape) > 2 else 1
        return _Slices(batch, after // batch, after // batch, after)
    return _Slices(before, size * after, after, after)


@cache
def _kernel(xp: Any, name: str, more_inputs: str, outputs: str, action: str) -> Any:
    inputs = ", ".join(filter(None, ["raw int64 table, raw T factors, int64 largest, int64 legs", more_inputs]))
    return xp.ElementwiseKernel(inputs, outputs, _FIND_ENTRY + action, f"mpisim_{name}_pieces")
