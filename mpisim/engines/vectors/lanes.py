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
def load_complex(_: Any, array: Any, place: Any) -> Any:
    """The real and the imaginary parts of eight complex numbers that lie side by side."""
    kind = types.UniTuple(Lanes(array.dtype), 2)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        both = _load(builder, _address(context, builder, array, *arguments), 2 * LANES)
        parts = [_pick(builder, both, both, range(part, 2 * LANES, 2)) for part in range(2)]
        return context.make_tuple(builder, kind, parts)

    return kind(array, types.int64), emit


@intrinsic
def store_complex(_: Any, array: Any, place: Any, parts: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        real, imaginary = cgutils.unpack_tuple(builder, arguments[2])
        both = _pick(builder, real, imaginary, [lane + part for lane in range(LANES) for part in (0, LANES)])
        _store(builder, _address(context, builder, array, *arguments[:2]), both)

    return types.none(array, types.int64, parts), emit


@intrinsic
def transpose(_: Any, array: Any, place: Any, strides: Any) -> Any:
    """In place, on eight values that lie at the sums of three strides. Each stride swaps with one bit of the lane."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        addresses = [_address(context, builder, array, *arguments[:2])]
        for stride in cgutils.unpack_tuple(builder, arguments[2]):
            addresses += [builder.gep(address, [stride]) for address in addresses]
        values = [_load(builder, address, LANES) for address in addresses]
        for bit in (1, 2, 4):
            sources = [[(lane & ~bit | own) + LANES * bool(lane & bit) for lane in range(LANES)] for own in (0, bit)]
            values = [_pick(builder, values[n & ~bit], values[n | bit], sources[bool(n & bit)]) for n in range(LANES)]
        for address, value in zip(addresses, values):
            _store(builder, address, value)

    return types.none(array, types.int64, strides), emit
