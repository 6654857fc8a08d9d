"""The values of OpenQASM's expressions: numbers, arrays of numbers, and qubits."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.circuits.qasm.syntax import Expression, Indexed, Items, Name, Operation, Range

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
CONSTANTS |= {"true": True, "false": False}

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "sqrt")},
    **{"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan},
    **dict.fromkeys(("ln", "log"), lambda x: math.log(x)),
    **{"floor": lambda x: float(math.floor(x)), "ceiling": lambda x: float(math.ceil(x))},
    **{"int": int, "uint": int, "float": float, "angle": lambda x: x % math.tau, "bool": bool},
    **{"-": operator.neg, "+": operator.pos, "!": operator.not_, "~": operator.invert},
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **dict.fromkeys(("%", "mod"), lambda a, b: type(a + b)(math.fmod(a, b))),
    **dict.fromkeys(("**", "pow"), lambda a, b: a**b if type(a + b) is int and 0 <= b < 64 else math.pow(a, b)),
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"&": operator.and_, "|": operator.or_, "^": operator.xor, ">>": operator.rshift},
    "<<": lambda a, b: a << min(b, 65),
}
_LARGEST_INTEGER = 2**64


class Qubit(int):
    """A qubit, by its number in the circuit."""


class Register(tuple[Qubit, ...]):
    """Several qubits."""


class UnknownValue(InputError):
    """A name has no value before the circuit runs. The message is a phrase, such as "the measured bit c"."""


@dataclass(slots=True)
class Variable:
    kind: str
    value: Any  # or the UnknownValue that reading it raises
    is_constant: bool = False
    bits: int | None = None


Scope = dict[str, Variable]


class Evaluator:
    def __init__(self, version: int, doubt: Callable[[str, str], None]) -> None:
        self._version = version
        self._doubt = doubt
        self.physical_qubits = 0  # one more than the highest, such as $3, that was named

    def number(self, expression: Expression, scope: Scope) -> float:
        """An angle or a power. Here a division of integers that leaves a remainder is rarely meant."""
        value = self.value(expression, scope, is_angle=True)
        if type(value) not in (float, int, bool) or not abs(value) < 1e300:
            raise InputError(f"expected a finite number, and found {_described(value)}")
        return value

    def integer(self, expression: Expression, scope: Scope) -> int:
        value = self.value(expression, scope, is_angle=False)
        if type(value) is int or (type(value) is float and value.is_integer()):
            return int(value)
        raise InputError(f"expected a whole number, and found {_described(value)}")

    def qubits(self, expression: Expression, scope: Scope) -> Qubit | Register:
        value = self.value(expression, scope, is_angle=False)
        if not isinstance(value, Qubit | Register):
            raise InputError(f"expected a qubit, and found {_described(value)}")
        return value

    def sequence(self, expression: Expression, scope: Scope, is_angle: bool) -> Sequence[Any]:
        """What a loop runs over."""
        if type(expression) is Range:
            if expression.first is None or expression.last is None:
                raise InputError("the range of a loop needs both of its ends")
            first, last = self.integer(expression.first, scope), self.integer(expression.last, scope)
            return _inclusive(first, self._step(expression, scope), last)
        items = self.value(expression, scope, is_angle)
        if type(items) is not list:
            raise InputError("a loop runs over a range such as [0:3], a set such as {0, 2}, or an array")
        return items

    def value(self, expression: Expression, scope: Scope, is_angle: bool) -> Any:
        kind = type(expression)
        if kind is float or kind is int:
            return float(expression) if is_angle and self._version == 2 else expression
        if kind is Name:
            return self._named(expression.text, scope)
        if kind is Indexed:
            return self._indexed(expression, scope)
        if kind is Items:
            return [self.value(item, scope, is_angle) for item in expression.items]
        return self._operation(expression, scope, is_angle)

    def _named(self, name: str, scope: Scope) -> Any:
        if name in scope:
            value = scope[name].value
            if type(value) is UnknownValue:
                raise UnknownValue(*value.args)
            return value
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name.startswith("$"):
            self.physical_qubits = max(self.physical_qubits, int(name[1:13]) + 1)
            return Qubit(name[1:13])
        raise InputError(f"{name} is not declared here{values.nearest(name, [*CONSTANTS, *list(scope)[:100]])}")

    def _operation(self, operation: Operation, scope: Scope, is_angle: bool) -> Any:
        symbol = operation.symbol
        if symbol in ("&&", "||"):
            decide = all if symbol == "&&" else any
            return decide(self.value(operand, scope, False) for operand in operation.operands)
        is_angle = is_angle and symbol not in ("int", "uint")
        operands = [self.value(operand, scope, is_angle) for operand in operation.operands]
        if symbol in ("++", "sizeof"):
            return _joined(*operands) if symbol == "++" else _size(operands)
        for operand in operands:
            if type(operand) not in (float, int, bool):
                raise InputError(f"{symbol} takes numbers, and not {_described(operand)}")
        if symbol == "^" and is_angle:
            raise InputError("in OpenQASM 3, ^ is the exclusive or of bits; write a power with **")
        if symbol == "/" and type(operands[0]) is type(operands[1]) is int and operands[1]:
            return self._quotient(operands[0], operands[1], is_angle)
        return _computed(symbol, operands)

    def _quotient(self, above: int, below: int, is_angle: bool) -> int:
        quotient = abs(above) // abs(below) * (1 if (above < 0) == (below < 0) else -1)
        if is_angle and above % below:
            self._doubt(
                "division",
                f"OpenQASM 3 divides integers without the remainder, so {above}/{below} is {quotient}. "
                f"For {above / below:.6g}, write {above}.0/{below}",
            )
        return quotient

    def _indexed(self, indexed: Indexed, scope: Scope) -> Any:
        whole = self.value(indexed.whole, scope, False)
        if not isinstance(whole, Register | list):
            raise InputError(f"{_name(indexed)} is {_described(whole)}, which takes no index")
        index = indexed.index
        if type(index) is Range:
            positions = self._slice(indexed, len(whole), scope)
        elif type(index) is Items:
            positions = [self.position(indexed, item, len(whole), scope) for item in index.items]
        else:
            return whole[self.position(indexed, index, len(whole), scope)]
        if not positions:
            raise InputError(f"this slice of {_name(indexed)} is empty; a slice is first:last or first:step:last")
        return type(whole)(whole[position] for position in positions)

    def position(self, indexed: Indexed, index: Expression, size: int, scope: Scope) -> int:
        """A negative index counts from the end."""
        position = self.integer(index, scope)
        if not -size <= position < size:
            name = _name(indexed)
            raise InputError(f"{name}[{position}] does not exist: {name} runs from {name}[0] to {name}[{size - 1}]")
        return position % size

    def _slice(self, indexed: Indexed, size: int, scope: Scope) -> Sequence[int]:
        ends = indexed.index
        step = self._step(ends, scope)
        first, last = (0, size - 1) if step > 0 else (size - 1, 0)
        if ends.first is not None:
            first = self.position(indexed, ends.first, size, scope)
        if ends.last is not None and step > 0 and self.integer(ends.last, scope) >= size:
            cut = f"this slice of {_name(indexed)} runs past its end, and is cut there"
            self._doubt("slice", f"{cut}. Unlike in Python, a slice includes both of its ends")
        elif ends.last is not None:
            last = self.position(indexed, ends.last, size, scope)
        return _inclusive(first, step, last)

    def _step(self, ends: Range, scope: Scope) -> int:
        step = 1 if ends.step is None else self.integer(ends.step, scope)
        if step == 0:
            raise InputError("the step of a range is 0; a range is first:last or first:step:last")
        return step

    def converted(self, value: Any, kind: str, bits: int | None) -> Any:
        """The value as a variable of this type holds it."""
        if type(value) is list:
            return [self.converted(item, kind, bits) for item in value]
        if type(value) not in (float, int, bool) or kind not in ("int", "uint", "float", "angle", "bool"):
            raise InputError(f"a variable of the type {kind} cannot take {_described(value)} here")
        held = _computed(kind, [value])
        if kind == "angle" and bits:
            held = round(held / math.tau * 2**bits) % 2**bits * math.tau / 2**bits
        if kind == "uint":
            held %= 2 ** (bits or 64)
        if kind == "int" and bits and not -(2 ** (bits - 1)) <= held < 2 ** (bits - 1):
            raise InputError(f"{value} does not fit into an int[{bits}]")
        if kind != "bool" and abs(held - value) > 1e-7:
            self._doubt("type", f"a variable of the type {kind} holds {value:.9g} as {held:.9g}; a float would keep it")
        return held


def _computed(symbol: str, operands: list[Any]) -> Any:
    function = {1: _FUNCTIONS, 2: _OPERATORS}.get(len(operands), {}).get(symbol)
    if function is None:
        raise InputError(f"{symbol} is no known function of {len(operands)} argument(s)")
    try:
        result = function(*operands)
    except (ArithmeticError, ValueError, TypeError):
        written = f" {symbol} ".join(map(str, operands)) if len(operands) == 2 else f"{symbol}({operands[0]})"
        raise InputError(f"{written[:80]} has no value") from None
    if type(result) is int and abs(result) > _LARGEST_INTEGER:
        raise InputError("an integer has more than the limit of 64 bits")
    return result


def _inclusive(first: int, step: int, last: int) -> range:
    return range(first, last + (1 if step > 0 else -1), step)


def _joined(*parts: Any) -> Register:
    if not all(isinstance(part, Qubit | Register) for part in parts):
        raise InputError("++ joins qubits and registers")
    qubits = [qubit for part in parts for qubit in (part if isinstance(part, Register) else [part])]
    if len(set(qubits)) < len(qubits):
        raise InputError("++ joins registers that share a qubit")
    return Register(qubits)


def _size(operands: list[Any]) -> int:
    if len(operands) != 1 or not isinstance(operands[0], Register | list):
        raise InputError("sizeof takes one array")
    return len(operands[0])


def _name(expression: Expression) -> str:
    return _name(expression.whole) if type(expression) is Indexed else expression.text


def _described(value: Any) -> str:
    return {Qubit: "a qubit", Register: "a register", list: "an array"}.get(type(value)) or f"the number {value}"
