"""Parses OpenQASM 2 and 3 into a syntax tree, by recursive descent.

The reference parser takes a millisecond for each statement, and does not know OpenQASM 2's `opaque` and `^`.
"""

import re
from collections.abc import Callable
from typing import TypeVar

from mpisim.settings.circuits.qasm import syntax
from mpisim.settings.circuits.qasm.expressions import ExpressionParser
from mpisim.settings.circuits.qasm.syntax import Block, Expression, PlacedError, Statement
from mpisim.settings.circuits.qasm.tokens import COMMENT, Tokens
from mpisim.settings.circuits.rotations import check_count

_Part = TypeVar("_Part")

_TYPES = ("qubit", "bit", "int", "uint", "float", "angle", "bool", "complex", "array", "duration", "stretch")
_MODIFIERS = ("ctrl", "negctrl", "inv", "pow")
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", "%=", "**=", "&=", "|=", "^=", "<<=", ">>=")
_PULSES = "describes pulses, and only gates can be run"
_REFUSED = {
    **dict.fromkeys(("cal", "defcal", "defcalgrammar"), _PULSES),
    "extern": "names a function outside the file, which cannot be run",
    "switch": "puts gates under a classical condition, which cannot be run",
    "OPENQASM": "may only open the file; give each circuit a file of its own",
}
_NO_GATE = re.compile(rf"\b(?:OPENQASM|include|[qc]reg|measure|reset|barrier|delay|let|{'|'.join(_TYPES)})\b[^;{{]*;")


def parse(text: str) -> tuple[int, Block]:
    """Returns the version of OpenQASM, and the statements."""
    _check_length(text)
    tokens = Tokens(text)
    version = _version(tokens)
    parser = _Parser(tokens, version)
    body: Block = []
    while tokens.kind != "end":
        parser.add_statement(body)
    return version, body


def _check_length(text: str) -> None:
    """Counting is much quicker than parsing, so a file with too many gates is refused at once."""
    code = re.sub(COMMENT, "", text)
    check_count(code.count(";") - len(_NO_GATE.findall(code)))


def _version(tokens: Tokens) -> int:
    """A file that does not state its version is OpenQASM 2 if it includes that version's gates."""
    if not tokens.accept("OPENQASM"):
        return 2 if re.search(r"include\s*.(qelib1|hqslib1)", re.sub(COMMENT, "", tokens.text)) else 3
    if not re.fullmatch(r"[23](\.\d+)?", tokens.word):
        raise tokens.missing("the version 2.0 or 3.0")
    version = int(tokens.take()[0])
    tokens.expect(";")
    return version


class _Parser:
    def __init__(self, tokens: Tokens, version: int) -> None:
        self._tokens = tokens
        self._version = version
        self._read = ExpressionParser(tokens, version)
        self._seen_statements: dict[str, Statement] = {}
        self._seen_qubits: dict[str, tuple[Expression, ...]] = {}
        self._by_keyword: dict[str, Callable[[], Statement | None]] = {
            **dict.fromkeys(("qreg", "creg"), self._register),
            **dict.fromkeys(("gate", "opaque"), self._definition),
            **dict.fromkeys(("measure", "reset", "barrier"), self._non_gate),
            **dict.fromkeys(("#pragma", "pragma"), lambda: syntax.Pragma(tokens.rest_of_line())),
            "include": self._include,
            "if": self._if,
            ";": self._empty,
        }
        if version == 3:  # in OpenQASM 2 these words are free to name gates
            self._by_keyword |= {
                **dict.fromkeys((*_TYPES, "const", "input", "output"), self._declaration),
                **dict.fromkeys(("delay", "nop"), self._non_gate),
                **dict.fromkeys(("break", "continue", "return", "end"), self._jump),
                **dict.fromkeys(("box", "{"), self._group),
                **dict.fromkeys(_REFUSED, self._refuse),
                "let": self._alias,
                "def": self._subroutine,
                "for": self._for,
                "while": self._while,
                "@": self._annotation,
            }
        self._by_keyword["OPENQASM"] = self._refuse

    def add_statement(self, block: Block) -> None:
        offset = self._tokens.start
        statement = self._by_keyword.get(self._tokens.word, self._call_or_assignment)()
        if statement is not None:
            block.append((offset, statement))

    def _call_or_assignment(self) -> Statement:
        statement = self._read_once(self._new_call_or_assignment, self._seen_statements)
        self._tokens.expect(";")
        return statement

    def _read_once(self, read: Callable[[], _Part], seen: dict[str, _Part]) -> _Part:
        """Reads up to the next semicolon. Long circuits repeat a few texts, which `seen` remembers."""
        tokens = self._tokens
        end = max(tokens.start, tokens.text.find(";", tokens.start))
        text = tokens.text[tokens.start : end]
        if text in seen:
            tokens.move_to(end)
            return seen[text]
        part = read()
        if tokens.start == end:  # and not if that semicolon lies in a comment
            seen[text] = part
        return part

    def _new_call_or_assignment(self) -> Statement:
        tokens = self._tokens
        modifiers = []
        while tokens.word in _MODIFIERS and self._version == 3:
            modifiers.append(self._modifier())
        if tokens.kind != "name":
            found = "the end of the file" if tokens.kind == "end" else repr(tokens.word[:30])
            raise PlacedError(f"expected a gate or a declaration, and found {found}", tokens.start)
        name = tokens.take()
        if not modifiers and (tokens.word == "[" or tokens.word in _ASSIGNMENTS):
            return self._assignment(self._read.with_indices(syntax.Name(name)))
        arguments = self._read.listed(")") if tokens.accept("(") else ()
        if tokens.word == "@":
            raise PlacedError(f"{name} @ is no modifier; OpenQASM 3 has {', '.join(_MODIFIERS)}", tokens.start)
        return syntax.Call(name, arguments, self._read_once(self._qubits, self._seen_qubits), tuple(modifiers))

    def _modifier(self) -> tuple[str, Expression]:
        kind = self._tokens.take()
        argument = self._in_brackets() if kind == "pow" or (kind != "inv" and self._tokens.word == "(") else 1
        self._tokens.expect("@")
        return kind, argument

    def _qubits(self) -> tuple[Expression, ...]:
        return self._between_commas(self._read.operand)

    def _between_commas(self, read: Callable[[], _Part]) -> tuple[_Part, ...]:
        parts = []
        while self._tokens.kind == "name":
            parts.append(read())
            if not self._tokens.accept(","):
                break
        return tuple(parts)

    def _assignment(self, target: Expression) -> Statement:
        if self._tokens.word not in _ASSIGNMENTS:
            raise self._tokens.missing("'='")
        symbol = self._tokens.take().removesuffix("=")
        if self._tokens.accept("measure"):
            return syntax.NonGate("measure", (self._read.operand(),))
        value = self._value()
        return syntax.Assignment(target, syntax.Operation(symbol, (target, value)) if symbol else value)

    def _value(self) -> Expression:
        if self._tokens.kind == "string":  # only bits take one, and their values are never used
            return syntax.Name(self._tokens.take())
        return self._read.expression()

    def _non_gate(self) -> Statement:
        kind = self._tokens.take()
        if kind == "delay":
            self._skip_duration()
        qubits = self._qubits()
        if not qubits and kind in ("measure", "reset"):
            raise self._tokens.missing("a qubit")
        if kind == "measure" and self._tokens.accept("->"):
            self._read.operand("a bit")
        self._tokens.expect(";")
        return syntax.NonGate(kind, qubits)

    def _skip_duration(self) -> None:
        if self._tokens.accept("["):
            self._tokens.skip_past("]", "[")

    def _register(self) -> Statement:
        kind = "qubit" if self._tokens.take() == "qreg" else "bit"
        name = self._tokens.name()
        size = self._read.size()
        self._tokens.expect(";")
        return syntax.Declaration(kind, size, name)

    def _declaration(self) -> Statement | None:
        tokens = self._tokens
        offset = tokens.start
        qualifier = "" if tokens.word in _TYPES else tokens.take()
        declaration = self._typed_name(is_input=qualifier == "input")
        declaration.qualifier = qualifier
        if declaration.kind in ("duration", "stretch"):
            tokens.skip_past(";")
            return None
        if tokens.accept("="):
            if tokens.word == "measure":
                return syntax.Group([(offset, declaration), (offset, self._non_gate())], has_scope=False)
            declaration.value = self._value()
        tokens.expect(";")
        return declaration

    def _typed_name(self, is_input: bool = False) -> syntax.Declaration:
        """An array has the kind of its items."""
        tokens = self._tokens
        if tokens.word not in _TYPES:
            raise tokens.missing("a type such as int or float")
        kind = tokens.take()
        if kind == "array":
            tokens.expect("[")
            kind = tokens.name("a type")
            size = self._read.size()
            if is_input:
                tokens.expect(",")
                lengths = self._read.listed("]")
                return syntax.Declaration(kind, size, tokens.name(), lengths=lengths)
            tokens.skip_past("]", "[")
        else:
            size = self._read.size()
        return syntax.Declaration(kind, size, tokens.name())

    def _alias(self) -> Statement:
        self._tokens.take()
        name = self._tokens.name()
        self._tokens.expect("=")
        value = self._read.expression()
        self._tokens.expect(";")
        return syntax.Alias(name, value)

    def _definition(self) -> Statement:
        tokens = self._tokens
        is_opaque = tokens.take() == "opaque"
        name = tokens.name("the gate's name")
        angles: tuple[str, ...] = ()
        if tokens.accept("("):
            angles = self._between_commas(tokens.take)
            tokens.expect(")")
        qubits = self._between_commas(tokens.take)
        if is_opaque:
            tokens.expect(";")
        return syntax.Definition(name, angles, qubits, None if is_opaque else self._braced())

    def _subroutine(self) -> Statement:
        tokens = self._tokens
        tokens.take()
        name = tokens.name()
        tokens.expect("(")
        arguments = []
        while not tokens.accept(")"):
            tokens.accept("readonly")
            arguments.append(self._typed_name())
            tokens.accept(",")
        if tokens.word == "->":
            raise PlacedError(f"the subroutine {name} returns a value, which is not supported", tokens.start)
        return syntax.Subroutine(name, tuple(arguments), self._braced())

    def _for(self) -> Statement:
        tokens = self._tokens
        tokens.take()
        counter = self._typed_name() if tokens.word in _TYPES else syntax.Declaration("int", None, tokens.name())
        tokens.expect("in")
        if tokens.accept("["):
            values = self._read.index()
            tokens.expect("]")
        else:
            values = self._read.expression()
        return syntax.For(counter, values, self._body())

    def _while(self) -> Statement:
        self._tokens.take()
        return syntax.While(self._in_brackets(), self._body())

    def _if(self) -> Statement:
        self._tokens.take()
        condition = self._in_brackets()
        body = self._body()
        return syntax.If(condition, body, self._body() if self._tokens.accept("else") else [])

    def _in_brackets(self) -> Expression:
        self._tokens.expect("(")
        inner = self._read.expression()
        self._tokens.expect(")")
        return inner

    def _group(self) -> Statement:
        if self._tokens.accept("box"):
            self._skip_duration()
        return syntax.Group(self._braced())

    def _body(self) -> Block:
        """Statements in braces, or one without them."""
        if self._tokens.word == "{":
            return self._braced()
        while self._tokens.word == "@":
            self._annotation()
        body: Block = []
        self.add_statement(body)
        return body

    def _braced(self) -> Block:
        opening = self._tokens.start
        self._tokens.expect("{")
        body: Block = []
        while not self._tokens.accept("}"):
            if self._tokens.kind == "end":
                raise PlacedError("this '{' is never closed", opening)
            self.add_statement(body)
        return body

    def _jump(self) -> Statement:
        kind = self._tokens.take()
        self._tokens.expect(";")
        return syntax.Jump(kind)

    def _include(self) -> Statement:
        self._tokens.take()
        if self._tokens.kind != "string":
            raise self._tokens.missing("a file's name in quotes")
        file = self._tokens.take()[1:-1]
        self._tokens.expect(";")
        return syntax.Include(file)

    def _annotation(self) -> None:
        self._tokens.rest_of_line()

    def _empty(self) -> None:
        self._tokens.take()

    def _refuse(self) -> None:
        raise PlacedError(f"{self._tokens.word} {_REFUSED[self._tokens.word]}", self._tokens.start)
