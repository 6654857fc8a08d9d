"""Eight numbers as one value in a kernel, which LLVM keeps in vector registers. Numba has no such type of its own.

The width is the same on every processor. LLVM splits it where the registers are narrower.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from mpisim.devices.compiler import intrinsic

LANES = 8
_INT = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.llvm = ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), LANES)
        super().__init__(f"Lanes({dtype})")


@extending.register_model(Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.llvm)


def _define(operation: Callable, instruction: str) -> None:
    """A product and a sum may fuse into one instruction. Nothing is reordered."""

    @extending.type_callable(operation)
    def result_type(_: Any) -> Callable:
        return lambda first, second: first if isinstance(first, Lanes) and first == second else None

    @extending.lower_builtin(operation, Lanes, Lanes)
    def emit(_: Any, builder: Any, __: Any, pair: Any) -> Any:
        return getattr(builder, instruction)(*pair, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [place])


def _load(builder: Any, address: Any, count: int) -> Any:
    return builder.load(builder.bitcast(address, ir.VectorType(address.type.pointee, count).as_pointer()), align=4)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)


def _pick(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(places))(list(places)))


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _load(builder, _address(context, builder, array, *arguments), LANES)

    return Lanes(array.dtype)(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        _store(builder, _address(context, builder, array, *arguments[:2]), arguments[2])

    return types.none(array, types.int64, Lanes(array.dtype)), emit


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        one = builder.insert_element(Lanes(number).llvm(ir.Undefined), arguments[0], _INT(0))
        return _pick(builder, one, one, [0] * LANES)

    return Lanes(number)(number), emit


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """In the precision of an array."""
    return Lanes(like.dtype)(like), lambda *_: Lanes(like.dtype).llvm(None)


@intrinsic
def widened(_: Any, value: Any) -> Any:
    """In double precision."""
    wide = Lanes(types.float64)
    return wide(value), lambda _, builder, __, values: builder.fpext(values[0], wide.llvm)


@intrinsic
def gather(_: Any, array: Any, place: Any, offsets: Any) -> Any:
    """The real and the imaginary parts of the complex numbers at these offsets: one offset for each run of them."""
    kind = types.UniTuple(Lanes(array.dtype), 2)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = _address(context, builder, array, *arguments[:2])
        starts = cgutils.unpack_tuple(builder, arguments[2])
        runs = [_load(builder, builder.gep(first, [start]), 2 * LANES // len(starts)) for start in starts]
        while len(runs) > 1:
            runs = [_pick(builder, a, b, range(2 * a.type.count)) for a, b in zip(runs[::2], runs[1::2])]
        parts = [_pick(builder, runs[0], runs[0], range(part, 2 * LANES, 2)) for part in range(2)]
        return context.make_tuple(builder, kind, parts)

    return kind(array, types.int64, offsets), emit


@intrinsic
def scatter(_: Any, array: Any, place: Any, offsets: Any, parts: Any) -> Any:
    """The reverse of `gather`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        first = _address(context, builder, array, *arguments[:2])
        starts, (real, imaginary) = (cgutils.unpack_tuple(builder, argument) for argument in arguments[2:])
        length = LANES // len(starts)
        for run, start in enumerate(starts):
            places = [run * length + lane + part for lane in range(length) for part in (0, LANES)]
            _store(builder, builder.gep(first, [start]), _pick(builder, real, imaginary, places))

    return types.none(array, types.int64, offsets, parts), emit
