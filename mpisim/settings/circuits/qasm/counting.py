"""A lower bound on the gates of a block, found without running it. It lets a long loop be refused at once."""

from collections.abc import Iterator, Sequence
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings.circuits.qasm import syntax
from mpisim.settings.circuits.qasm.arithmetic import Evaluator, Scope, Variable
from mpisim.settings.circuits.qasm.gates import Gate
from mpisim.settings.limits import MAX_GATES

_MOST_COUNTED_ROUNDS = 10_000


def statements_in(block: syntax.Block) -> Iterator[tuple[int, syntax.Statement]]:
    """Those of the block, and of all blocks inside it."""
    for offset, statement in block:
        yield offset, statement
        for part in ("body", "otherwise"):
            yield from statements_in(getattr(statement, part, None) or [])


def least_gates(block: syntax.Block, gates: dict[str, Gate], constants: Scope) -> int:
    inside = [statement for _, statement in statements_in(block)]
    if any(isinstance(statement, syntax.Jump) for statement in inside):
        return 0
    declared = [statement.counter if isinstance(statement, syntax.For) else statement for statement in inside]
    hidden = {statement.name for statement in declared if isinstance(statement, syntax.Declaration)}
    visible = {name: variable for name, variable in constants.items() if name not in hidden}
    return _sum(block, gates, visible)


def least_gates_of_loop(loop: syntax.For, items: Sequence[Any], gates: dict[str, Gate], scope: Scope) -> int:
    """The range of an inner loop may depend on this loop's counter, so each round is then counted apart."""
    name = loop.counter.name
    constants = {other: variable for other, variable in scope.items() if variable.is_constant and other != name}
    kinds = {type(statement) for _, statement in statements_in(loop.body)}
    if syntax.For not in kinds or syntax.Assignment in kinds or len(items) > _MOST_COUNTED_ROUNDS:
        return len(items) * least_gates(loop.body, gates, constants)
    return sum(least_gates(loop.body, gates, constants | {name: Variable("int", item)}) for item in items)


def _sum(block: syntax.Block, gates: dict[str, Gate], constants: Scope) -> int:
    total = 0
    for _, statement in block:
        if isinstance(statement, syntax.Call) and statement.name in gates:
            total += gates[statement.name].least_gates
        elif isinstance(statement, syntax.Group):
            total += _sum(statement.body, gates, constants)
        elif isinstance(statement, syntax.For):
            total += _rounds(statement, constants) * _sum(statement.body, gates, constants)
    return total


def _rounds(loop: syntax.For, constants: Scope) -> int:
    try:
        values = Evaluator(3, lambda topic, text: None).sequence(loop.values, constants, is_angle=False)
    except InputError:  # they depend on a variable
        return 0
    return len(values[: MAX_GATES + 1])
