"""Parses OpenQASM's expressions, by the precedence of their operators."""

from mpisim.settings.circuits.qasm.syntax import Expression, Indexed, Items, Name, Operation, PlacedError, Range
from mpisim.settings.circuits.qasm.tokens import Tokens

_LOOSEST_FIRST = ("++", "||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %", "sign", "**")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LOOSEST_FIRST) for symbol in symbols.split()}
_OF_A_SIGN = _PRECEDENCE.pop("sign")
_CASTS = ("int", "uint", "float", "angle", "bool")


class ExpressionParser:
    def __init__(self, tokens: Tokens, version: int) -> None:
        self._tokens = tokens
        self._version = version

    def expression(self, loosest: int = 0) -> Expression:
        """Reads on until an operator binds less tightly than `loosest`."""
        left = self._signed()
        while True:
            symbol = self._tokens.word
            if symbol == "^" and self._version == 2:
                symbol = "**"
            level = _PRECEDENCE.get(symbol, -1)
            if level < loosest:
                return left
            self._tokens.take()
            right = self.expression(level if symbol == "**" else level + 1)
            left = Operation(symbol, (left, right))

    def listed(self, closing: str) -> tuple[Expression, ...]:
        """Expressions between commas, up to and past the closing bracket."""
        items = []
        while not self._tokens.accept(closing):
            items.append(self.expression())
            if not self._tokens.accept(",") and self._tokens.word != closing:
                raise self._tokens.missing(f"',' or {closing!r}")
        return tuple(items)

    def operand(self, wanted: str = "a qubit") -> Expression:
        """A name, with any indices."""
        return self.with_indices(Name(self._tokens.name(wanted)))

    def with_indices(self, whole: Expression) -> Expression:
        while self._tokens.accept("["):
            whole = Indexed(whole, self.index())
            while self._tokens.accept(","):
                whole = Indexed(whole, self.index())
            self._tokens.expect("]")
        return whole

    def index(self) -> Expression:
        """An expression, or a range written as first:last or first:step:last."""
        parts = [self._part_of_range()]
        while len(parts) < 3 and self._tokens.accept(":"):
            parts.append(self._part_of_range())
        if len(parts) == 3:
            return Range(*parts)
        if len(parts) == 2:
            return Range(parts[0], None, parts[1])
        if parts[0] is None:
            raise self._tokens.missing("an index")
        return parts[0]

    def size(self) -> Expression:
        """What stands in the square brackets that come next, or None if none do."""
        if not self._tokens.accept("["):
            return None
        size = self.expression()
        self._tokens.expect("]")
        return size

    def _part_of_range(self) -> Expression:
        return None if self._tokens.word in (":", "]") else self.expression()

    def _signed(self) -> Expression:
        tokens = self._tokens
        if tokens.kind == "number":
            return self._number()
        if tokens.kind == "name":
            return self._named()
        if tokens.word in ("-", "+", "!", "~"):
            return Operation(tokens.take(), (self.expression(_OF_A_SIGN),))
        if tokens.accept("{"):
            return Items(self.listed("}"))
        if not tokens.accept("("):
            raise tokens.missing("a number or a name")
        inner = self.expression()
        tokens.expect(")")
        return inner

    def _named(self) -> Expression:
        name = self._tokens.take()
        if name in _CASTS and self._version == 3:
            self.size()
        if self._tokens.accept("("):
            return Operation(name, self.listed(")"))
        return self.with_indices(Name(name))

    def _number(self) -> int | float:
        offset = self._tokens.start
        word = self._tokens.take().replace("_", "").lower()
        try:
            if word.startswith(("0x", "0b", "0o")):
                return int(word, 0)
            return int(word) if word.isdecimal() else float(word)
        except ValueError:
            raise PlacedError(f"{word[:30]!r} cannot be read as a number", offset) from None
