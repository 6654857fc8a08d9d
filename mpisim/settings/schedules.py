"""Functions of the time t, such as "1 - t/5" or "t < 0.5". They are parsed, and never run as code."""

import ast
import math
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.limits import MAX_MAGNITUDE, MAX_SCHEDULE_DEPTH, MAX_SCHEDULE_LENGTH

Formula = Callable[[float], float]

_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "floor")},
    **{"abs": abs, "min": min, "max": max, "sign": lambda x: (x > 0) - (x < 0)},
}
_OPERATORS: dict[type, Callable[..., float]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: math.pow, ast.Mod: operator.mod},
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
}
# There is no ==, since a schedule is taken only at the middle of each layer, and with rounding.
_COMPARISONS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_SPELLINGS = str.maketrans({"^": "**", "π": "pi", "≤": "<=", "≥": ">="})


def schedule(given: Any) -> str:
    """The formula in its canonical spelling."""
    text = values.plain(given).translate(_SPELLINGS)
    try:
        tree = ast.parse(text[:MAX_SCHEDULE_LENGTH], mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if tree is None or len(text) > MAX_SCHEDULE_LENGTH:
        raise InputError(
            f'{text[:80]!r} is not a formula in t of up to {MAX_SCHEDULE_LENGTH} characters, such as "1 - t/5"'
        )
    if _depth(tree) > MAX_SCHEDULE_DEPTH:
        raise InputError(f"{text[:80]!r} nests more operations than the limit of {MAX_SCHEDULE_DEPTH}")
    _compiled(tree)
    return ast.unparse(tree)


def factor_at(text: str | None, time: float) -> float:
    if text is None:
        return 1.0
    try:
        factor = float(_function(text)(time))
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"the schedule {text} has no value at t = {time:g}: {error}") from None
    if not abs(factor) <= MAX_MAGNITUDE:
        raise InputError(f"the schedule {text} is {factor:g} at t = {time:g}, beyond the limit of {MAX_MAGNITUDE:g}")
    return factor


@lru_cache(maxsize=64)
def _function(text: str) -> Formula:
    return _compiled(ast.parse(text, mode="eval").body)


def _compiled(node: ast.expr) -> Formula:
    match node:
        case ast.Constant(value=int() | float() as number):
            constant = values.number(number)
            return lambda t: constant
        case ast.Name(id="t"):
            return lambda t: t
        case ast.Name(id="pi"):
            return lambda t: math.pi
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], [operand])
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], [left, right])
        case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
            return _applied(_FUNCTIONS[name], arguments)
        case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
            tests = [_COMPARISONS[type(op)] for op in ops]
            return _applied(lambda *sides: _holds(tests, sides), [left, *rights])
        case ast.IfExp(test, body, orelse):
            return _chosen(_compiled(test), _compiled(body), _compiled(orelse))
        case ast.BoolOp(op, operands):
            return reduce(_both if isinstance(op, ast.And) else _either, map(_compiled, operands))
    raise InputError(
        f"{ast.unparse(node)!r} is not a number, t, pi, arithmetic, a comparison by < or >, "
        f"a choice such as 1 if t < 2 else 0, or one of {', '.join(_FUNCTIONS)}"
    )


def _depth(tree: ast.expr) -> int:
    """The levels of the tree, counted without recursion."""
    level: list[ast.AST] = [tree]
    depth = 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _holds(tests: list[Callable[..., bool]], sides: tuple[float, ...]) -> float:
    """1 if a chain such as 1 < t < 2 is true, and else 0."""
    return float(all(test(left, right) for test, left, right in zip(tests, sides, sides[1:])))


def _chosen(test: Formula, if_true: Formula, if_false: Formula) -> Formula:
    """Only the chosen branch is evaluated, so the other need have no value at that time."""
    return lambda t: if_true(t) if test(t) else if_false(t)


def _both(first: Formula, second: Formula) -> Formula:
    return lambda t: first(t) and second(t)


def _either(first: Formula, second: Formula) -> Formula:
    return lambda t: first(t) or second(t)


def _applied(function: Callable[..., float], operands: list[ast.expr]) -> Formula:
    parts = [_compiled(operand) for operand in operands]
    return lambda t: function(*(part(t) for part in parts))
