"""Output that any terminal can take, whatever its encoding."""

import codecs
import io
import sys

_SPELLED_OUT = {
    **{"χ": "chi", "α": "alpha", "ω": "omega", "π": "pi", "Σ": "sum ", "Δ": "d", "σ": "sigma", "θ": "theta"},
    **{"±": "+-", "×": "x", "·": "*", "−": "-", "…": "...", "⟨": "<", "⟩": ">", "≤": "<=", "²": "^2", "⁹": "^9"},
}


def survive_any_encoding() -> None:
    codecs.register_error("mpisim", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mpisim")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLED_OUT.get(char, "?") for char in error.object[error.start : error.end]), error.end
