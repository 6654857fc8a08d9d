"""A lower bound on the gates and rounds of a block, found without running it. So a long loop is refused at once."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

from mpisim.common.errors import InputError
from mpisim.settings.circuits.qasm import syntax
from mpisim.settings.circuits.qasm.arithmetic import Evaluator, Scope, Variable
from mpisim.settings.limits import MAX_GATES

_MOST_COUNTED_ROUNDS = 10_000
_ENDLESS = 10**9  # rounds
_QUIET = Evaluator(3, lambda topic, text: None)


def statements_in(block: syntax.Block) -> Iterator[tuple[int, syntax.Statement]]:
    """Gives the statements of the block, and of all blocks inside it."""
    for offset, statement in block:
        yield offset, statement
        for part in ("body", "otherwise"):
            yield from statements_in(getattr(statement, part, None) or [])


class Work(NamedTuple):
    gates: int = 0
    rounds: int = 0  # of loops, and calls of subroutines

    def plus(self, other: "Work") -> "Work":
        return Work(self.gates + other.gates, self.rounds + other.rounds)

    def repeated(self, times: int) -> "Work":
        return Work(times * self.gates, times * (self.rounds + 1))


Callees = dict[str, Work]  # the least work of each gate and subroutine, by its name


def least_work(block: syntax.Block, callees: Callees, constants: Scope) -> Work:
    inside = [statement for _, statement in statements_in(block)]
    if any(isinstance(statement, syntax.Jump) for statement in inside):
        return Work()
    declared = [statement.counter if isinstance(statement, syntax.For) else statement for statement in inside]
    hidden = {statement.name for statement in declared if isinstance(statement, syntax.Declaration)}
    visible = {name: variable for name, variable in constants.items() if name not in hidden}
    return _sum(block, callees, visible)


def least_work_of_for(loop: syntax.For, items: Sequence[Any], callees: Callees, scope: Scope) -> Work:
    """The range of an inner loop may depend on this loop's counter, so each round is then counted apart."""
    name = loop.counter.name
    constants = {other: variable for other, variable in scope.items() if variable.is_constant and other != name}
    kinds = {type(statement) for _, statement in statements_in(loop.body)}
    if syntax.For not in kinds or syntax.Assignment in kinds or len(items) > _MOST_COUNTED_ROUNDS:
        return least_work(loop.body, callees, constants).repeated(len(items))
    rounds = (least_work(loop.body, callees, constants | {name: Variable("int", item)}) for item in items)
    return reduce(Work.plus, rounds, Work(0, len(items)))


def least_work_of_while(loop: syntax.While, callees: Callees, scope: Scope) -> Work:
    """The least work of a while loop whose condition holds now."""
    constants = {name: variable for name, variable in scope.items() if variable.is_constant}
    return least_work(loop.body, callees, constants).repeated(_rounds_of_while(loop, scope))


def _rounds_of_while(loop: syntax.While, scope: Scope) -> int:
    """Known if the body changes nothing, or only adds a fixed step to an int, as in `while (i < 9) { i += 1; }`."""
    inside = [statement for _, statement in statements_in(loop.body)]
    if any(isinstance(statement, syntax.Jump | syntax.Declaration | syntax.Alias) for statement in inside):
        return 0
    changes = [statement for statement in inside if isinstance(statement, syntax.Assignment)]
    if not changes:
        return _ENDLESS
    is_in_each_round = len(changes) == 1 and any(statement is changes[0] for _, statement in loop.body)
    match loop.condition, changes[0].value:
        case syntax.Operation("<" | "<=" as test, (syntax.Name() as counter, end)), syntax.Operation(
            "+", (added_to, int(step))
        ) if is_in_each_round and step > 0 and changes[0].target == added_to == counter:
            variable = scope.get(counter.text)
            if variable and variable.kind == "int":
                others = {name: other for name, other in scope.items() if other is not variable}
                with suppress(InputError):  # the end depends on the counter, or is no whole number
                    return len(range(variable.value, _QUIET.integer(end, others) + (test == "<="), step)[:_ENDLESS])
    return 0


def _sum(block: syntax.Block, callees: Callees, constants: Scope) -> Work:
    return reduce(Work.plus, (_work(statement, callees, constants) for _, statement in block), Work())


def _work(statement: syntax.Statement, callees: Callees, constants: Scope) -> Work:
    match statement:
        case syntax.Call(name):
            return callees.get(name, Work())
        case syntax.Group(body):
            return _sum(body, callees, constants)
        case syntax.For(body=body):
            return _sum(body, callees, constants).repeated(_rounds(statement, constants))
        case syntax.If(_, body, otherwise):
            return Work(*map(min, _sum(body, callees, constants), _sum(otherwise, callees, constants)))
    return Work()


def _rounds(loop: syntax.For, constants: Scope) -> int:
    try:
        values = _QUIET.sequence(loop.values, constants, is_angle=False)
    except InputError:  # they depend on a variable
        return 0
    return len(values[: MAX_GATES + 1])
