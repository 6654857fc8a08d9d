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


# Each statement with its offset in the file. The offset lies outside it, so that equal lines can share one statement.
Block = list[tuple[int, "Statement"]]


class Call(NamedTuple):
    """A gate on qubits, or a subroutine with its arguments."""

    name: str
    arguments: tuple[Expression, ...]
    qubits: tuple[Expression, ...]
    modifiers: tuple[tuple[str, Expression], ...] = ()


class NonGate(NamedTuple):
    """A measure, reset, barrier, delay or nop."""

    kind: str
    qubits: tuple[Expression, ...]


@dataclass
class Declaration:
    kind: str  # qubit, bit, int, float, array and so on
    size: Expression
    name: str
    value: Expression = None
    qualifier: str = ""  # const, input or output
    lengths: tuple[Expression, ...] = ()  # of an input that is an array


class Alias(NamedTuple):
    name: str
    value: Expression


class Assignment(NamedTuple):
    target: Expression
    value: Expression


class Definition(NamedTuple):
    name: str
    angles: tuple[str, ...]
    qubits: tuple[str, ...]
    body: Block | None  # an opaque gate has none


class Subroutine(NamedTuple):
    name: str
    arguments: tuple[Declaration, ...]
    body: Block


class For(NamedTuple):
    counter: Declaration
    values: Expression
    body: Block


class While(NamedTuple):
    condition: Expression
    body: Block


class If(NamedTuple):
    condition: Expression
    body: Block
    otherwise: Block


class Group(NamedTuple):
    """A box, statements in braces, or the two halves of `bit b = measure q`."""

    body: Block
    has_scope: bool = True


class Jump(NamedTuple):
    kind: str  # break, continue, return or end


class Include(NamedTuple):
    file: str


class Pragma(NamedTuple):
    text: str


Flow = For | While | If | Group | Jump
Statement = Call | NonGate | Declaration | Alias | Assignment | Definition | Subroutine | Flow | Include | Pragma


class PlacedError(InputError):
    """A refusal that knows its offset in the file."""

    def __init__(self, cause: object, offset: int) -> None:
        super().__init__(str(cause))
        self.offset = offset
