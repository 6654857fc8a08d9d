"""The innermost loops of the compiled kernels. The products keep a tile of sums in registers.

BLAS first copies its operands into a layout of its own, which costs as much as the product when one side is as short as
a bond. These read them where they are. Arrays are flat, and begin at their first entry that counts.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import cgutils, types

from mpisim.devices.compiler import intrinsic
from mpisim.engines.networks.kernels.loops.vectors import REGISTERS, Value, Vectors, index

PANEL_VECTORS = 4 if REGISTERS == 32 else 2
DOT_ROWS = 4 if REGISTERS == 32 else 3
_MOST_ROWS = 8


@intrinsic
def panel_product(typing: Any, c: Any, a: Any, b: Any, steps: Any, sizes: Any) -> Any:
    """C = A·B, where B has at most PANEL_VECTORS vectors of columns.

    `steps` are the distances between the rows of C, the rows of A, the columns of A and the rows of B. `sizes` are
    the rows, the columns and the length of the sum.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = Vectors(context, builder, a.dtype)
        pointers, steps, sizes = _unpacked(context, builder, signature, arguments)
        needed = builder.sdiv(builder.add(sizes[1], index(vectors.lanes - 1)), index(vectors.lanes))
        for count in range(1, PANEL_VECTORS + 1):
            with builder.if_then(builder.icmp_signed("==", needed, index(count))):
                _panel(vectors, count, pointers, steps, sizes)

    return types.void(c, a, b, types.UniTuple(types.int64, 4), types.UniTuple(types.int64, 3)), generate


def _panel(vectors: Vectors, count: int, pointers: list[Value], steps: list[Value], sizes: list[Value]) -> None:
    builder = vectors.builder
    (c, a, b), (c_row, a_row, a_column, b_row), (rows, columns, depth) = pointers, steps, sizes
    last_mask = vectors.first_lanes(builder.sub(columns, index((count - 1) * vectors.lanes)))
    masks = [vectors.all_lanes] * (count - 1) + [last_mask]
    is_full = builder.icmp_signed("==", columns, index(count * vectors.lanes))
    height = min(_MOST_ROWS, REGISTERS * 3 // 4 // count)
    with cgutils.for_range_slice(builder, index(0), rows, index(height)) as (first_row, _):
        tile_rows = vectors.rows(first_row, height, rows)
        a_rows = [vectors.moved(a, row, a_row) for row in tile_rows]
        sums = vectors.zero_sums(height, count)
        with cgutils.for_range(builder, depth) as term:
            in_b = vectors.moved(b, term.index, b_row)
            from_b = [vectors.load(in_b, index(number), mask) for number, mask in enumerate(masks)]
            for in_a, totals in zip(a_rows, sums):
                from_a = vectors.repeated(builder.load(vectors.moved(in_a, term.index, a_column)))
                for vector, total in zip(from_b, totals):
                    vectors.add_product(total, from_a, vector)
        with builder.if_else(is_full) as branches:  # on some processors a masked store is slow, even with a full mask
            for branch, store_masks in zip(branches, ([vectors.all_lanes] * count, masks)):
                with branch:
                    for row, totals in zip(tile_rows, sums):
                        vectors.store_row(totals, vectors.moved(c, row, c_row), store_masks)


@intrinsic
def dot_products(typing: Any, out: Any, a: Any, b: Any, steps: Any, sizes: Any) -> Any:
    """Those of the first DOT_ROWS rows of A with as many of B, into `out`. A row is several contiguous runs.

    `steps` are the distances between rows and between runs. `sizes` are the rows that A has, those of B, the runs and
    a run's length.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _dots(Vectors(context, builder, a.dtype), *_unpacked(context, builder, signature, arguments))

    return types.void(out, a, b, types.UniTuple(types.int64, 2), types.UniTuple(types.int64, 4)), generate


def _dots(vectors: Vectors, pointers: list[Value], steps: list[Value], sizes: list[Value]) -> None:
    builder = vectors.builder
    (out, a, b), (row_step, run_step), (a_count, b_count, runs, length) = pointers, steps, sizes
    a_rows = [vectors.moved(a, row, row_step) for row in vectors.rows(index(0), DOT_ROWS, a_count)]
    b_rows = [vectors.moved(b, row, row_step) for row in vectors.rows(index(0), DOT_ROWS, b_count)]
    whole_vectors, rest = builder.sdiv(length, index(vectors.lanes)), builder.srem(length, index(vectors.lanes))
    sums = vectors.zero_sums(DOT_ROWS, DOT_ROWS)

    def add_vectors(run: Value, number: Value, mask: Value) -> None:
        from_b = [vectors.load(vectors.moved(row, run, run_step), number, mask) for row in b_rows]
        for row, totals in zip(a_rows, sums):
            from_a = vectors.load(vectors.moved(row, run, run_step), number, mask)
            for vector, total in zip(from_b, totals):
                vectors.add_product(total, from_a, vector)

    with cgutils.for_range(builder, runs) as run:
        with cgutils.for_range(builder, whole_vectors) as vector:
            add_vectors(run.index, vector.index, vectors.all_lanes)
        with builder.if_then(builder.icmp_signed(">", rest, index(0))):
            add_vectors(run.index, whole_vectors, vectors.first_lanes(rest))
    for place, total in enumerate(total for totals in sums for total in totals):
        builder.store(vectors.sum_of_lanes(builder.load(total)), builder.gep(out, [index(place)]))


@intrinsic
def combine_planes(typing: Any, target: Any, x: Any, y: Any, weights: Any, steps: Any, sizes: Any) -> Any:
    """target = weights[0]·x + weights[1]·y. `steps` are those between the rows of each, and `sizes` the shape."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = Vectors(context, builder, x.dtype)
        pointers, row_steps, sizes = _unpacked(context, builder, signature, arguments)
        factors = [vectors.repeated(weight) for weight in cgutils.unpack_tuple(builder, arguments[3])]
        with _each_vector(vectors, pointers, row_steps, sizes) as ((to, *sources), mask):
            (total,) = vectors.zero_sums(1, 1)
            for factor, source in zip(factors, sources):
                vectors.add_product(total[0], factor, vectors.load(source, index(0), mask))
            vectors.store_row(total, to, [mask])

    numbers = (types.UniTuple(x.dtype, 2), types.UniTuple(types.int64, 3), types.UniTuple(types.int64, 2))
    return types.void(target, x, y, *numbers), generate


@intrinsic
def mix_planes(typing: Any, x: Any, y: Any, matrix: Any, steps: Any, sizes: Any) -> Any:
    """Replaces (x, y) by a 2x2 matrix times it, and returns the new sum of squares of x. The rest is as above."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        vectors = Vectors(context, builder, x.dtype)
        pointers, row_steps, sizes = _unpacked(context, builder, signature, arguments)
        factors = [vectors.repeated(entry) for entry in cgutils.unpack_tuple(builder, arguments[2])]
        ((squares,),) = vectors.zero_sums(1, 1)
        with _each_vector(vectors, pointers, row_steps, sizes) as (places, mask):
            old = [vectors.load(place, index(0), mask) for place in places]
            new = vectors.zero_sums(2, 1)
            for place, total, row in zip(places, new, (factors[:2], factors[2:])):
                for factor, vector in zip(row, old):
                    vectors.add_product(total[0], factor, vector)
                vectors.store_row(total, place, [mask])
            new_x = builder.load(new[0][0])
            vectors.add_product(squares, new_x, new_x)
        return vectors.sum_of_lanes(builder.load(squares))

    pair = types.UniTuple(types.int64, 2)
    return x.dtype(x, y, types.UniTuple(x.dtype, 4), pair, pair), generate


@contextmanager
def _each_vector(
    vectors: Vectors, pointers: list[Value], row_steps: list[Value], sizes: list[Value]
) -> Iterator[tuple[list[Value], Value]]:
    """A loop over planes of one shape, which gives a vector's address in each, and its mask."""
    builder, (rows, columns) = vectors.builder, sizes
    with (
        cgutils.for_range(builder, rows) as row,
        cgutils.for_range_slice(builder, index(0), columns, index(vectors.lanes)) as (column, _),
    ):
        in_rows = [vectors.moved(pointer, row.index, step) for pointer, step in zip(pointers, row_steps)]
        yield [builder.gep(pointer, [column]) for pointer in in_rows], vectors.first_lanes(builder.sub(columns, column))


def _unpacked(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[list, list, list]:
    """The arrays' addresses, the steps and the sizes."""
    arrays = [(kind, array) for kind, array in zip(signature.args, arguments) if isinstance(kind, types.Array)]
    pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
    return pointers, cgutils.unpack_tuple(builder, arguments[-2]), cgutils.unpack_tuple(builder, arguments[-1])
