"""A pipeline for Numba that takes every computed index as unsigned.

Numba tests each signed index for being negative, which is a tenth of the work in loops that chase indices.
"""

from typing import Any

from numba import extending, types
from numba.core import cgutils, compiler, compiler_machinery, ir, untyped_passes


@extending.intrinsic
def _unsigned(typing: Any, index: Any) -> Any:
    is_tuple = isinstance(index, types.BaseTuple)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, kinds = (cgutils.unpack_tuple(builder, arguments[0]), index) if is_tuple else (arguments, [index])
        cast = [context.cast(builder, value, kind, types.uint64) for value, kind in zip(values, kinds)]
        return context.make_tuple(builder, signature.return_type, cast) if is_tuple else cast[0]

    return (types.UniTuple(types.uint64, len(index)) if is_tuple else types.uint64)(index), emit


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _CastIndices(compiler_machinery.FunctionPass):
    _name = "mpisim_cast_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            block.body = [step for statement in block.body for step in _with_cast(statement, block.scope)]
        return True


def _with_cast(statement: Any, scope: Any) -> list[Any]:
    """The statement, after those that cast its index if it has one."""
    is_read = isinstance(statement, ir.Assign) and getattr(statement.value, "op", "") == "getitem"
    if not is_read and not isinstance(statement, ir.SetItem):
        return [statement]
    access, place = statement.value if is_read else statement, statement.loc
    function, index = scope.make_temp(place), scope.make_temp(place)
    steps = [ir.Assign(ir.Global("_unsigned", _unsigned, place), function, place)]
    steps.append(ir.Assign(ir.Expr.call(function, [access.index], (), place), index, place))
    access.index = index
    return [*steps, statement]


class UnsignedIndices(compiler.CompilerBase):
    """For functions whose indices are whole numbers, and never negative."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_CastIndices, untyped_passes.GenericRewrites)  # which sets constant indices apart
        pipeline.finalize()
        return [pipeline]
