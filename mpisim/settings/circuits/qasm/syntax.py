"""The syntax tree of an OpenQASM file. A number in an expression is a plain int or float."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mpisim.common.errors import InputError

Expression = Any  # a number, or one of the five kinds of node that follow


class Name(NamedTuple):
    text: str


class Operation(NamedTuple):
    """An operator, a function or a cast, with what it acts on."""

    symbol: str
    operands: tuple[Expression, ...]


class Indexed(NamedTuple):
    whole: Expression
    index: Expression


class Range(NamedTuple):
    """Both ends belong to it. A part that the file leaves out is None."""

    first: Expression
    step: Expression
    last: Expression


class Items(NamedTuple):
    """A list in braces."""

    items: tuple[Expression, ...]


class Statement:
    """The base of all statements."""


# Each statement with its offset in the file. The offset lies outside it, so that equal lines can share one statement.
Block = list[tuple[int, Statement]]


@dataclass
class Call(Statement):
    """A gate on qubits, or a subroutine with its arguments."""

    name: str
    arguments: tuple[Expression, ...]
    qubits: tuple[Expression, ...]
    modifiers: tuple[tuple[str, Expression], ...] = ()


@dataclass
class NonGate(Statement):
    """A measure, reset, barrier, delay or nop."""

    kind: str
    qubits: tuple[Expression, ...]


@dataclass
class Declaration(Statement):
    kind: str  # qubit, bit, int, float, array and so on
    size: Expression
    name: str
    value: Expression = None
    qualifier: str = ""  # const, input or output


@dataclass
class Alias(Statement):
    name: str
    value: Expression


@dataclass
class Assignment(Statement):
    target: Expression
    value: Expression


@dataclass
class Definition(Statement):
    name: str
    angles: tuple[str, ...]
    qubits: tuple[str, ...]
    body: Block | None  # an opaque gate has none


@dataclass
class Subroutine(Statement):
    name: str
    arguments: tuple[Declaration, ...]
    body: Block


@dataclass
class For(Statement):
    counter: Declaration
    values: Expression
    body: Block


@dataclass
class While(Statement):
    condition: Expression
    body: Block


@dataclass
class If(Statement):
    condition: Expression
    body: Block
    otherwise: Block


@dataclass
class Group(Statement):
    """A box, statements in braces, or the two halves of `bit b = measure q`."""

    body: Block
    has_scope: bool = True


@dataclass
class Jump(Statement):
    kind: str  # break, continue, return or end


@dataclass
class Include(Statement):
    file: str


@dataclass
class Pragma(Statement):
    text: str


class Program(NamedTuple):
    version: int
    body: Block


class PlacedError(InputError):
    """A refusal that knows its offset in the file."""

    def __init__(self, cause: object, offset: int) -> None:
        super().__init__(str(cause))
        self.offset = offset
