"""The few words in which the table's loops are written once, for the host and for a GPU.

A *loop* is a function of `first, stop, ...` that runs `for index in parallel(first, stop)`. On the host Numba compiles
it as a plain loop, on arrays that one thread has to itself. For a GPU `translation.py` turns it into a kernel, whose
threads share the indices. Whatever stands before or after the `for` is then done by every thread.

A *driver* calls loops, and reads counters between them. On the host it is compiled too, and for a GPU Python runs it.

No index is ever negative. Each function after the three decorators has a twin of the same name in `prelude.cuh`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mpisim.devices import compiler
from mpisim.devices.compiler import Function, intrinsic
from mpisim.devices.indexing import UnsignedIndices

LANES = 4  # of a row of amplitudes: the string's own, its two riders, and a zero that fills a vector register
OWN, LIGHT, HEAVY = range(3)  # the riders have half and twice the absorption
AHEAD = 16  # indices: how early a loop calls `prefetch`


def kernel(function: Function) -> Function:
    """A loop or a driver that Python calls."""
    return compiler.kernel(function, pipeline_class=UnsignedIndices)


def inner_loop(function: Function) -> Function:
    """A loop or a driver that only drivers call."""
    return compiler.helper(inline=False, pipeline_class=UnsignedIndices)(function)


def helper(function: Function) -> Function:
    """A short function that only compiled code calls."""
    return compiler.helper(pipeline_class=UnsignedIndices)(function)


@helper
def parallel(first: int, stop: int) -> range:
    """The indices of a loop, in any order."""
    return range(first, stop)


@helper
def atomic_add(array: np.ndarray, index: int, value: int) -> int:
    """Returns what was there before."""
    before: int = array[index]
    array[index] = before + value
    return before


@helper
def atomic_or(array: np.ndarray, index: int, value: int) -> None:
    array[index] |= value


@helper
def atomic_max(array: np.ndarray, index: int, value: Any) -> None:
    """For float32 that is not negative."""
    array[index] = max(array[index], value)


@helper
def claim(array: np.ndarray, index: int, value: int) -> int:
    """Writes the value only where there is a 0, and returns what was there before."""
    before: int = array[index]
    if before == 0:
        array[index] = value
    return before


@helper
def transfer(target: np.ndarray, source: np.ndarray) -> None:
    """For a driver: copies an array of the host to the device, or back."""
    for index in range(len(source)):
        target[index] = source[index]


@intrinsic
def lowest_bit(typing: Any, mask: Any) -> Any:
    """The position of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.and_(builder.cttz(arguments[0], ir.IntType(1)(1)), ir.IntType(64)(63))

    return types.int64(types.int64), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Asks the host's cache for an entry or a row that is needed soon. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        entry = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(LANES if array.ndim > 1 else 1))])
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(entry, pointer), number(0), number(3), number(1)])

    return types.void(array, types.int64), emit


@intrinsic
def copy_row(typing: Any, target: Any, to: Any, source: Any, row: Any) -> Any:
    """target[to] = source[row], for rows of amplitudes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Rows(context, builder, source)
        rows.store(rows.load(*arguments[2:]), *arguments[:2])

    return types.void(target, types.int64, source, types.int64), emit


@intrinsic
def scale_row(typing: Any, target: Any, to: Any, source: Any, row: Any, own: Any, light: Any, heavy: Any) -> Any:
    """target[to] = source[row] times a factor for each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Rows(context, builder, source)
        factors = rows.vector([*arguments[4:], arguments[4]])
        rows.store(builder.fmul(rows.load(*arguments[2:4]), factors), *arguments[:2])

    return types.void(target, types.int64, source, types.int64, *[source.dtype] * 3), emit


@intrinsic
def rotate_rows(typing: Any, values: Any, first: Any, second: Any, cos: Any, sin: Any, back: Any) -> Any:
    """Turns the first row into the second by an angle. `back` is the sine again, or 0 for a shear."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, (array, first, second) = _Rows(context, builder, values), arguments[:3]
        cos, sin, back = (rows.vector([factor] * LANES) for factor in arguments[3:])
        a, b = rows.load(array, first), rows.load(array, second)
        rows.store(builder.fsub(builder.fmul(cos, a), builder.fmul(back, b)), array, first)
        rows.store(builder.fadd(builder.fmul(sin, a), builder.fmul(cos, b)), array, second)

    return types.void(values, types.int64, types.int64, *[values.dtype] * 3), emit


class _Rows:
    """Emits LLVM's instructions on whole rows, since Numba has no vector type."""

    def __init__(self, context: Any, builder: Any, array_type: Any) -> None:
        self._context, self._builder, self._array_type = context, builder, array_type
        self._type = ir.VectorType(context.get_data_type(array_type.dtype), LANES)

    def vector(self, lanes: list[Any]) -> Any:
        vector = self._type(ir.Undefined)
        for lane, value in enumerate(lanes):
            vector = self._builder.insert_element(vector, value, ir.IntType(32)(lane))
        return vector

    def load(self, array: Any, row: Any) -> Any:
        return self._builder.load(self._address(array, row), align=4)

    def store(self, vector: Any, array: Any, row: Any) -> None:
        self._builder.store(vector, self._address(array, row), align=4)

    def _address(self, array: Any, row: Any) -> Any:
        data = self._context.make_array(self._array_type)(self._context, self._builder, array).data
        return self._builder.gep(self._builder.bitcast(data, self._type.as_pointer()), [row])
