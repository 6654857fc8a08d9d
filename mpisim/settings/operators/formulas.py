"""Arithmetic on Pauli strings, such as "0.5 Z0 Z1 - X2", "(0.5+0j) [Z0 Z1]" or "0.5 * (Z(0) @ Z(1))".

Each library's way to name a factor is first rewritten as Z0. What remains has one grammar: a sum of products of
numbers, strings and sums in brackets. The text is never run as code.
"""

import re

from mpisim.common.errors import InputError
from mpisim.settings.limits import MAX_BRACKET_DEPTH
from mpisim.settings.operators.sums import Piece, check_count, placed_piece, scaled

DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d+)?"
_FACTOR = r"[IXYZ]_?\d{1,12}(?![\d.])"
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"\b(?:QML|QP|CIRQ)\.|\bNP\.(?:FLOAT|COMPLEX|INT)\d+|\bPAULI(?=[XYZ]\()|(?<=\bI)DENTITY|WIRES=", ""),
        (r"\b(?:Q|LINEQUBIT)\((\d+)\)", r"\1"),
        (r"\bI\((?:\[[\d, ]*\])?\)|\[\s*\]|(?<=\))\(\)", " I0 "),
        (r"(?<=[IXYZ])(?:\(\s*\[?(\d+)\]?\s*\)|\[(\d+)\]|_\{(\d+)\})", r"\1\2\3 "),
    )
]
_LOWER_CASE_I = re.compile(r"(?<=[\d.])i(?![\w(])|(?<![\w.])(i)(?=[IXYZ_]+\b|[XYZ]\d)")  # in 0.5i and in -iXZ
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<placed>{_FACTOR}(?:[\s,*·@⊗]*{_FACTOR})*)(?:\s*,(?=\s*[+-][^A-DF-Z]*[IXYZ]))?
      | (?P<complex>[+-]?{DECIMAL}[+-]{DECIMAL}J)
      | (?P<number>{DECIMAL}J?)(?:\s*[,;][\s,;]*(?=[IXYZ]))?
      | (?P<word>[XYZ](?:\s+[XYZ])+(?![IXYZ_])|[IXYZ_]+)(?![\d(])
      | (?P<mark>\S)
    )""",
    re.VERBOSE,
)
_SITE = re.compile(r"([IXYZ])_?(\d+)")
_NAMED_QUBIT = re.compile(r"\b[XYZ]\([^)]*\)+")
_CLOSING = {"(": ")", "[": "]"}
_TIMES = ("*", "·", "@", "⊗", "×")


def read_formula(text: str) -> list[Piece]:
    """The pieces of a sum, with its brackets multiplied out."""
    reader = _Reader(respelled(text))
    pieces = reader.sum(depth=0)
    if reader.kind != "end":
        raise reader.stuck()
    return pieces


def respelled(text: str) -> str:
    """The text in capitals, with J for the imaginary unit and each factor written as Z0."""
    if "i" in text:
        text = _LOWER_CASE_I.sub(lambda match: "1j " if match[1] else "j", text)
    text = text.upper()
    if "(" in text or "[" in text or "{" in text:
        for pattern, replacement in _REWRITES:
            text = pattern.sub(replacement, text)
    return text


class _Reader:
    """Recursive descent. `kind` and `token` describe the next token, and a mark is its own kind."""

    def __init__(self, text: str) -> None:
        self.text = text.rstrip()
        self.matches = _TOKEN.finditer(self.text)
        self.kind, self.token, self.position = "", "", 0
        self.multiplied_out = 0
        self.advance()

    def advance(self) -> None:
        match = next(self.matches, None)
        if match is None:
            self.kind = "end"
            return
        group = str(match.lastgroup)
        self.token, self.position = match[group], match.start()
        self.kind = self.token if group == "mark" else group

    def stuck(self) -> InputError:
        if named := _NAMED_QUBIT.search(self.text, self.position, self.position + 80):
            return InputError(f"{named[0]} is on a qubit with a name or coordinates; number the qubits from 0")
        if self.kind == "end":
            return InputError(f"cannot read it: it breaks off after {self.text[-20:].strip()!r}")
        return InputError(f"cannot read it from {self.text[self.position : self.position + 20].strip()!r} on")

    def sum(self, depth: int) -> list[Piece]:
        if depth > MAX_BRACKET_DEPTH:
            raise InputError(f"its brackets are nested deeper than the limit of {MAX_BRACKET_DEPTH}")
        pieces = self.product(depth)
        while self.kind in ("+", "-") or (self.kind == "complex" and self.token[0] in "+-"):
            pieces += self.product(depth)
        return pieces

    def product(self, depth: int) -> list[Piece]:
        """A number after a string needs its *, since "X 0" could as well name a site."""
        pieces = self.factor(depth)
        while True:
            if self.kind == "/":
                self.advance()
                pieces = _divided(pieces, self.factor(depth))
                continue
            if self.kind in _TIMES:
                self.advance()
            elif self.kind not in ("placed", "word", "(", "["):
                return pieces
            right = self.factor(depth)
            if len(pieces) > 1 and len(right) > 1:
                self.multiplied_out += len(pieces) * len(right)
                check_count(self.multiplied_out)
            if any(map(_is_word, right)) and any(piece.letters for piece in pieces):
                raise InputError(f"cannot read it: {right[0].letters[:20]} names no site, and follows another string")
            pieces = [_times(first, second) for first in pieces for second in right]

    def factor(self, depth: int) -> list[Piece]:
        sign = 1.0
        while self.kind in ("+", "-"):
            sign = -sign if self.kind == "-" else sign
            self.advance()
        kind, token = self.kind, self.token
        if kind == "placed":
            pieces = [placed_piece(sign, [(int(site), letter) for letter, site in _SITE.findall(token)])]
        elif kind in ("number", "complex"):
            pieces = [Piece(sign * (complex(token) if token[-1] == "J" else float(token)))]
        elif kind == "word":
            pieces = [Piece(sign, _word(token))]
        elif kind in _CLOSING:
            self.advance()
            pieces = scaled(self.sum(depth + 1), sign)
            if self.kind != _CLOSING[kind]:
                raise self.stuck()
        else:
            raise self.stuck()
        self.advance()
        return pieces


def _word(token: str) -> str:
    letters = token.split()
    if len(letters) > 2:
        raise InputError(f"the term {token[:60]} acts on {len(letters)} sites and names none; write them, as in X0 Y1")
    return "" if token == "I" else "".join(letters)


def _is_word(piece: Piece) -> bool:
    return bool(piece.letters) and not piece.sites


def _times(first: Piece, second: Piece) -> Piece:
    weight = first.weight * second.weight
    if not first.letters or not second.letters:
        return Piece(weight, first.letters + second.letters, first.sites + second.sites)
    if not first.sites:
        raise InputError(f"cannot read it: {first.letters[:20]} names no site, and another string follows it")
    return placed_piece(weight, zip(first.sites + second.sites, first.letters + second.letters))


def _divided(pieces: list[Piece], divisors: list[Piece]) -> list[Piece]:
    divisor = sum(piece.weight for piece in divisors)
    if not divisor or any(piece.letters for piece in divisors):
        raise InputError("it divides by zero or by a Pauli string")
    return [piece._replace(weight=piece.weight / divisor) for piece in pieces]
