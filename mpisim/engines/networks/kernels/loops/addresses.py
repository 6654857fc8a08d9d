"""Arrays by their addresses, so that one call can work on many tensors without copying them into one."""

from typing import Any

from numba.core import cgutils, types

from mpisim.devices.compiler import intrinsic
from mpisim.engines.networks.kernels.loops.vectors import index

_ANY_LENGTH = 2**40


@intrinsic
def entries_at(typing: Any, address: Any, like: Any) -> Any:
    """The flat entries of an array that the kernel's caller keeps alive. It has the dtype of `like`."""
    flat = types.Array(like.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.inttoptr(arguments[0], context.get_data_type(like.dtype).as_pointer())
        return _array(context, builder, flat, data, [index(_ANY_LENGTH)])

    return flat(types.int64, like), generate


@intrinsic
def as_matrix(typing: Any, room: Any, rows: Any, columns: Any) -> Any:
    """The first entries of a flat array."""
    matrix = types.Array(room.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(room)(context, builder, arguments[0]).data
        return _array(context, builder, matrix, data, arguments[1:])

    return matrix(room, types.int64, types.int64), generate


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: Any) -> Any:
    itemsize = index(kind.dtype.bitwidth // 8)
    strides = [*(builder.mul(length, itemsize) for length in shape[1:]), itemsize]
    array = context.make_array(kind)(context, builder)
    lengths, steps = (cgutils.pack_array(builder, values) for values in (shape, strides))
    context.populate_array(array, data=data, shape=lengths, strides=steps, itemsize=itemsize, meminfo=None)
    return array._getvalue()
