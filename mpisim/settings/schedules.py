"""Functions of the time t, such as "1 - t/5". They are parsed, and never run as code."""

import ast
import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.limits import MAX_MAGNITUDE

_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "floor")},
    **{"abs": abs, "min": min, "max": max, "sign": lambda x: (x > 0) - (x < 0)},
}
_OPERATORS: dict[type, Callable[..., float]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: math.pow, ast.Mod: operator.mod},
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LONGEST = 500


def schedule(given: Any) -> str:
    text = values.plain(given).replace("^", "**").replace("π", "pi")
    try:
        tree = ast.parse(text[:_LONGEST], mode="eval").body
    except (SyntaxError, ValueError):
        tree = None
    if tree is None or len(text) > _LONGEST:
        raise InputError(f'{text[:80]!r} is not a formula in t of up to {_LONGEST} characters, such as "1 - t/5"')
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
def _function(text: str) -> Callable[[float], float]:
    return _compiled(ast.parse(text, mode="eval").body)


def _compiled(node: ast.expr) -> Callable[[float], float]:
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
    raise InputError(f"{ast.unparse(node)!r} is not a number, t, pi, arithmetic, or one of {', '.join(_FUNCTIONS)}")


def _applied(function: Callable[..., float], operands: list[ast.expr]) -> Callable[[float], float]:
    parts = [_compiled(operand) for operand in operands]
    return lambda t: function(*(part(t) for part in parts))
