"""Translates a loop, and the helpers that it calls, from Python into CUDA C++, so that each rule is written once.

It knows only what the loops use: arithmetic, `if`, `while`, `for` over a range, arrays, named tuples, and helpers that
return a number or two. A variable has the type of its first value, and lives in the block where it gets that value.
Integer division and remainders are for numbers that are not negative. Every name gets a trailing underscore, which
keeps it apart from the words of C++.
"""

import ast
import inspect
from collections.abc import Callable
from textwrap import dedent
from typing import Any

import numpy as np

from mpisim.engines.pauli.loops import parallel

_SCALARS: dict[Any, str] = {int: "Int", float: "double", bool: "bool", np.float32: "float"}
_RESULTS = _SCALARS | {None: "void", tuple[int, int]: "Pair"}
_CALLS = _SCALARS | {np.int64: "Int", np.uint64: "Unsigned", np.uint32: "(unsigned)", np.uint8: "(unsigned char)"}
_CALLS |= {np.float64: "double", np.exp: "::exp", np.rint: "::rint", len: "len_", abs: "abs_", min: "min_", max: "max_"}
_OPERATORS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.FloorDiv: "/", ast.Mod: "%", ast.USub: "-",
    ast.LShift: "<<", ast.RShift: ">>", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^",
    ast.And: "&&", ast.Or: "||", ast.Not: "!",
    ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=",
}  # fmt: skip


def is_loop(function: Callable[..., Any]) -> bool:
    """Whether it is a loop, and not a driver."""
    return "parallel" in function.__code__.co_names


def translated(function: Callable[..., Any]) -> str:
    """The device function of the same name, after those that it needs."""
    sources: dict[Callable[..., Any], str] = {}
    _Function(function, sources).translate()
    return "\n\n".join(sources.values())


def c_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__.rpartition('.')[2]}_{function.__name__.lstrip('_')}"


class _Function:
    def __init__(self, function: Callable[..., Any], sources: dict[Callable[..., Any], str]) -> None:
        self._function, self._sources = function, sources
        self._locals = set(function.__code__.co_varnames)
        self._pairs = 0

    def translate(self) -> None:
        """Adds its source to `sources`."""
        annotations = dict(self._function.__annotations__)
        result = _RESULTS[annotations.pop("return")]
        types = {name: _SCALARS.get(kind, f"const Of_{name} &") for name, kind in annotations.items()}
        generic = [f"class Of_{name}" for name, kind in annotations.items() if kind not in _SCALARS]
        parameters = ", ".join(f"{kind} {name}_" for name, kind in types.items())
        (definition,) = ast.parse(dedent(inspect.getsource(self._function))).body
        assert isinstance(definition, ast.FunctionDef)
        body = self._block(definition.body[bool(ast.get_docstring(definition)) :], set(types))
        template = f"template <{', '.join(generic)}>\n" if generic else ""
        self._sources[self._function] = f"{template}__device__ {result} {c_name(self._function)}({parameters}) {body}"

    def _block(self, statements: list[ast.stmt], outer: set[str]) -> str:
        declared = set(outer)
        lines = [line for statement in statements for line in self._statement(statement, declared).splitlines()]
        return "\n".join(["{", *(f"    {line}" for line in lines), "}"])

    def _statement(self, node: ast.stmt, declared: set[str]) -> str:
        match node:
            case ast.Assign(targets=[ast.Tuple(elts=[first, second])], value=value):
                self._pairs += 1
                pair = f"pair{self._pairs}"
                lines = [f"const Pair {pair} = {self._value(value)};", self._assign(first, f"{pair}.first", declared)]
                return "\n".join([*lines, self._assign(second, f"{pair}.second", declared)])
            case ast.Assign(targets=[target], value=value):
                return self._assign(target, self._value(value), declared)
            case ast.AugAssign(target=target, op=operator, value=value):
                return f"{self._value(target)} {_OPERATORS[type(operator)]}= {self._value(value)};"
            case ast.If(test=test, body=body, orelse=otherwise):
                rest = f" else {self._block(otherwise, declared)}" if otherwise else ""
                return f"if ({self._value(test)}) {self._block(body, declared)}{rest}"
            case ast.While(test=test, body=body, orelse=[]):
                return f"while ({self._value(test)}) {self._block(body, declared)}"
            case ast.For(target=ast.Name(id=name), iter=ast.Call(func=ast.Name(id=kind), args=bounds), orelse=[]):
                return f"{self._loop_head(name, kind, bounds)} {self._block(node.body, declared | {name})}"
            case ast.Return(value=value):
                return f"return {self._value(value)};" if value else "return;"
            case ast.Expr(value=value):
                return f"{self._value(value)};"
            case ast.Continue():
                return "continue;"
        raise self._unknown(node)

    def _assign(self, target: ast.expr, value: str, declared: set[str]) -> str:
        if isinstance(target, ast.Name) and target.id not in declared:
            declared.add(target.id)
            return f"auto {target.id}_ = wide({value});"
        return f"{self._value(target)} = {value};"

    def _loop_head(self, name: str, kind: str, bounds: list[ast.expr]) -> str:
        first, stop = map(self._value, bounds) if len(bounds) > 1 else ("0", self._value(bounds[0]))
        offset, step = {"parallel": (" + this_thread()", "all_threads()"), "range": ("", "1")}[kind]
        return f"for (Int {name}_ = {first}{offset}, last = {stop}; {name}_ < last; {name}_ += {step})"

    def _value(self, node: ast.expr) -> str:
        match node:
            case ast.Name(id=name) if name in self._locals:
                return f"{name}_"
            case ast.Constant() | ast.Name() | ast.Attribute(value=ast.Name(id="np")):
                return _literal(self._global(node))
            case ast.Subscript(value=ast.Attribute(value=array, attr="shape"), slice=ast.Constant(value=1)):
                return f"{self._value(array)}.columns"
            case ast.Attribute(value=whole, attr=member):
                return f"{self._value(whole)}.{member}_"
            case ast.Subscript(value=array, slice=index):
                return f"{self._value(array)}({self._values(index.elts if isinstance(index, ast.Tuple) else [index])})"
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return f"(real({self._value(left)}) / {self._value(right)})"
            case ast.BinOp(left=left, op=sign, right=right) | ast.Compare(left=left, ops=[sign], comparators=[right]):
                return f"({self._value(left)} {_OPERATORS[type(sign)]} {self._value(right)})"
            case ast.BoolOp(op=word, values=values):
                return f"({f' {_OPERATORS[type(word)]} '.join(map(self._value, values))})"
            case ast.UnaryOp(op=prefix, operand=operand):
                return f"({_OPERATORS[type(prefix)]}{self._value(operand)})"
            case ast.IfExp(test=test, body=chosen, orelse=otherwise):
                return f"({self._value(test)} ? {self._value(chosen)} : {self._value(otherwise)})"
            case ast.Tuple(elts=[_, _] as members):
                return f"Pair{{{self._values(members)}}}"
            case ast.Call(func=called, args=arguments, keywords=[]):
                return f"{self._callee(self._global(called))}({self._values(arguments)})"
        raise self._unknown(node)

    def _values(self, nodes: list[ast.expr]) -> str:
        return ", ".join(map(self._value, nodes))

    def _callee(self, called: Any) -> str:
        if called in _CALLS:
            return _CALLS[called]
        if any(called is primitive for primitive in vars(parallel).values()):
            return f"{called.__name__}_"
        if called.py_func not in self._sources:
            _Function(called.py_func, self._sources).translate()
        return c_name(called.py_func)

    def _global(self, node: ast.expr) -> Any:
        return eval(ast.unparse(node), self._function.__globals__)

    def _unknown(self, node: ast.AST) -> NotImplementedError:
        return NotImplementedError(f"{self._function.__name__} has what a GPU's loop cannot: {ast.unparse(node)}")


def _literal(value: float) -> str:
    return f"({value}LL)" if isinstance(value, int) else "infinity()" if value == np.inf else repr(float(value))
