"""Vector instructions in LLVM's terms, since Numba has no vector type."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen

Value = Any  # of LLVM

_CHOSEN = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN  # NUMBA_CPU_NAME=generic chooses ""
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32 if "+avx" in _FEATURES else 16
REGISTERS = 32 if "+avx512f" in _FEATURES or "+neon" in _FEATURES else 16
_INT = ir.IntType(32)


def index(number: int) -> Value:
    return ir.IntType(64)(number)


class Vectors:
    """Emits instructions on vectors of one float type. A mask hides lanes from a load or a store."""

    def __init__(self, context: Any, builder: Any, dtype: Any) -> None:
        self.builder, self.lanes = builder, 8 * VECTOR_BYTES // dtype.bitwidth
        self.type = ir.VectorType(context.get_data_type(dtype), self.lanes)
        self.all_lanes = ir.VectorType(ir.IntType(1), self.lanes)([1] * self.lanes)
        self._name = f"v{self.lanes}f{dtype.bitwidth}"
        self._alignment = _INT(dtype.bitwidth // 8)

    def moved(self, pointer: Value, times: Value, step: Value) -> Value:
        return self.builder.gep(pointer, [self.builder.mul(times, step)])

    def rows(self, first: Value, count: int, stop: Value) -> list[Value]:
        """So many numbers from `first` on. Those from `stop` on repeat the last, so that a tile needs no edge case."""
        builder, last = self.builder, self.builder.sub(stop, index(1))
        numbers = [builder.add(first, index(row)) for row in range(count)]
        return [builder.select(builder.icmp_signed("<", row, stop), row, last) for row in numbers]

    def first_lanes(self, count: Value) -> Value:
        numbers = ir.VectorType(_INT, self.lanes)(list(range(self.lanes)))
        return self.builder.icmp_signed("<", numbers, self.repeated(self.builder.trunc(count, _INT)))

    def repeated(self, scalar: Value) -> Value:
        empty = ir.VectorType(scalar.type, self.lanes)(ir.Undefined)
        in_first_lane = self.builder.insert_element(empty, scalar, _INT(0))
        return self.builder.shuffle_vector(in_first_lane, empty, ir.VectorType(_INT, self.lanes)(None))

    def zero_sums(self, rows: int, columns: int) -> list[list[Value]]:
        """Variables, which LLVM keeps in registers."""
        return [[cgutils.alloca_once_value(self.builder, self.type(None)) for _ in range(columns)] for _ in range(rows)]

    def add_product(self, total: Value, first: Value, second: Value) -> None:
        new = self._call(f"llvm.fmuladd.{self._name}", self.type, first, second, self.builder.load(total))
        self.builder.store(new, total)

    def sum_of_lanes(self, vector: Value) -> Value:
        lanes = self.lanes
        while lanes := lanes // 2:
            halves = (ir.VectorType(_INT, lanes)(list(range(start, start + lanes))) for start in (0, lanes))
            vector = self.builder.fadd(*(self.builder.shuffle_vector(vector, vector, half) for half in halves))
        return self.builder.extract_element(vector, _INT(0))

    def load(self, row: Value, number: Value, mask: Value) -> Value:
        """The vector of this number in a row."""
        name = f"llvm.masked.load.{self._name}.p0"
        return self._call(name, self.type, self._address(row, number), self._alignment, mask, self.type(None))

    def store_row(self, variables: list[Value], row: Value, masks: list[Value]) -> None:
        name = f"llvm.masked.store.{self._name}.p0"
        for number, (variable, mask) in enumerate(zip(variables, masks)):
            address = self._address(row, index(number))
            self._call(name, ir.VoidType(), self.builder.load(variable), address, self._alignment, mask)

    def _address(self, row: Value, number: Value) -> Value:
        return self.builder.gep(self.builder.bitcast(row, self.type.as_pointer()), [number])

    def _call(self, name: str, result: Any, *arguments: Value) -> Value:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)
