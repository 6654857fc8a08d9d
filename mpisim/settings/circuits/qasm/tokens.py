"""The words, numbers and signs of an OpenQASM file, read one at a time."""

import re

from mpisim.settings.circuits.qasm.syntax import PlacedError

COMMENT = r"//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)"
_TOKEN = re.compile(
    r"(?:[\s\ufeff\u200b]+|//[^\n]*|/\*[\s\S]*?\*/)*"
    r"(?:(?P<name>[^\W\d]\w*|\$\d+|\#pragma)"
    r"|(?P<number>0[xXbBoO][0-9a-fA-F_]+|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?)"
    r"""|(?P<string>["“”][^"“”\n]*["“”]|'[^'\n]*')"""
    r"|(?P<sign>->|\+\+|&&|\|\||/\*|(?:\*\*|<<|>>|[-+*/%&|^<>=!])=?|.)"
    r"|(?P<end>\Z))"
)
_TYPOGRAPHIC = {"−": "-", "–": "-", "×": "*", "·": "*"}


class Tokens:
    """`word` is the token that comes next, `kind` is its kind, and `start` is its offset."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.word = self.kind = ""
        self.start = self.taken_to = self._end = 0
        self.take()

    def take(self) -> str:
        """Returns the next token, and moves past it."""
        taken = self.word
        match = _TOKEN.match(self.text, self._end)
        assert match and match.lastgroup
        self.taken_to = self._end
        self.kind = match.lastgroup
        self.start, self._end = match.span(self.kind)
        word = match[self.kind]
        self.word = _TYPOGRAPHIC.get(word, word)
        return taken

    def move_to(self, offset: int) -> None:
        self._end = offset
        self.take()

    def accept(self, word: str) -> bool:
        """Moves past this word, if it comes next."""
        if self.word != word:
            return False
        self.take()
        return True

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.missing(repr(word))

    def name(self, wanted: str = "a name") -> str:
        if self.kind != "name":
            raise self.missing(wanted)
        return self.take()

    def rest_of_line(self) -> str:
        """Returns what follows the next token on its line, and moves past it."""
        end = self.text.find("\n", self._end)
        end = len(self.text) if end < 0 else end
        rest = self.text[self._end : end]
        self.move_to(end)
        return rest.strip()

    def skip_past(self, closing: str, opening: str | None = None) -> None:
        """Moves past the closing sign, and past any pairs of brackets before it."""
        while not self.accept(closing):
            if self.kind == "end":
                raise self.missing(repr(closing))
            if self.take() == opening:
                self.skip_past(closing, opening)

    def missing(self, wanted: str) -> PlacedError:
        """The error lies where the last good token ends, which for a lost semicolon is on the line before."""
        found = "the end of the file" if self.kind == "end" else repr(self.word[:30])
        return PlacedError(f"expected {wanted} before {found}", self.taken_to)
