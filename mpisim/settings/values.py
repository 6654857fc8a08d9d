"""Single values and text files, read the way people type and save them."""

import codecs
import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.settings.limits import MAX_INPUT_BYTES, MAX_MAGNITUDE

Parser = Callable[[Any], Any]

_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_INNER_SPACE = re.compile(r"(?i)(?<=\d)\s+(?=[x×*/]|[kmgt]i?b?\b)|(?<=[\d\s][x×*/])\s+(?=\d)")  # in 3 x 4 or 32 GB
_FRACTION = re.compile(rf"([+-]?)({_DECIMAL})?\s*\*?\s*(pi|π)?(?:\s*/\s*({_DECIMAL}))?")


def plain(value: Any) -> str:
    """The value as trimmed text, with typographic minus signs, spaces and digits made plain."""
    return plain_text(str(value)).strip()


def plain_text(text: str) -> str:
    """Makes a file's text plain as `plain` does, but leaves its empty lines and cells where they are."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")


def nearest(word: str, known: Iterable[str]) -> str:
    """A clause that suggests the closest known word, or nothing."""
    matches = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.55)
    return f"; did you mean {matches[0]}?" if matches else ""


def number(value: Any) -> float:
    """A finite number. Text may also be a fraction or a multiple of pi, such as -3pi/16."""
    text = plain(value).lower()
    match = _FRACTION.fullmatch(text)
    if re.fullmatch(r"[+-]?\d*,\d+(e[+-]?\d+)?", text):
        raise InputError(f"{text!r} has a comma; write a decimal with a point, as {text.replace(',', '.')}")
    result = math.nan
    if match and (match[2] or match[3]) and float(match[4] or 1) != 0:
        result = float(match[1] + (match[2] or "1")) * (math.pi if match[3] else 1.0) / float(match[4] or 1)
    if not math.isfinite(result):
        raise InputError(f"{value!r} is not a finite number")
    return result + 0.0  # -0.0 and 0.0 are one setting


def real(low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE, *, exclude: float | None = None) -> Parser:
    def parse(value: Any) -> float:
        result = number(value)
        if not low <= result <= high or result == exclude:
            above, below = ("above" if exclude == low else "at least"), ("below" if exclude == high else "at most")
            raise InputError(f"must be {above} {low:g} and {below} {high:g}, not {plain(value)}")
        return result

    return parse


def integer(low: int, high: int) -> Parser:
    def parse(value: Any) -> int:
        result = number(value)
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", plain(value)):
            raise InputError(f"{plain(value)!r} is ambiguous; write a whole number without separators")
        if not result.is_integer() or not low <= result <= high:
            raise InputError(f"must be a whole number from {low} to the limit of {high:,}, not {plain(value)}")
        return int(result)

    return parse


def choice(*options: str, **aliases: str) -> Parser:
    def parse(value: Any) -> str:
        text = plain(value).lower()
        text = aliases.get(text, text)
        if text not in options:
            raise InputError(f"{value!r} is not one of {', '.join(options)}{nearest(text, options)}")
        return text

    return parse


def boolean(value: Any) -> bool:
    return bool(choice("true", "false", yes="true", on="true", no="false", off="false")(value) == "true")


def box(value: Any) -> str:
    """A grid, or three lengths in the spelling 3x3x3."""
    first, _, rest = re.sub(r"[×*]", "x", plain(value).lower()).partition("x")
    if "x" in rest and first.strip().isdecimal() and int(first[:12]):
        return f"{int(first[:12])}x{grid(rest)}"
    return grid(value)


def grid(value: Any) -> str:
    """Rows x columns, in the spelling 11x11."""
    match = re.fullmatch(r"(\d{1,12})\s*[x×*]\s*(\d{1,12})", plain(value).lower())
    if not match or not int(match[1]) or not int(match[2]):
        raise InputError(f"{value!r} is not rows x columns, each at least 1, such as 4x4")
    return f"{int(match[1])}x{int(match[2])}"


def site(value: Any) -> tuple[int, ...] | str | None:
    """(row, column), (number,), a name from the user's graph, or None for the centre."""
    is_listed = isinstance(value, list | tuple | range | np.ndarray)
    text = ",".join(map(str, value)) if is_listed else plain(value).lower().strip("()[] ")
    if text in ("centre", "center"):
        return None
    if not re.fullmatch(r"-?\d{1,12}(\s*,\s*-?\d{1,12})*", text):
        if isinstance(value, str) and any(map(str.isalpha, text)):
            return plain(value)
        raise InputError(f"{value!r} is not row,column, or a site's number or name")
    return tuple(int(part) for part in text.split(","))


def byte_size(value: Any) -> int:
    """Reads a size in bytes. 32GB and 32g are 32·10⁹, and 32GiB is 32·2³⁰."""
    match = re.fullmatch(r"([\d.,e+]+)\s*(?:([kmgt])(i?))?(b?)", plain(value).lower())
    if not match:
        raise InputError(f"{value!r} is not a size such as 32GB or 32GiB")
    amount = number(match[1])
    if not match[2] and not match[4] and amount < 1e5:
        raise InputError(f"{value!r} has no unit; write for example {match[1]}GB")
    size = amount * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1 if match[2] else 0)
    if not 1 <= size <= 1e18:
        raise InputError(f"{value!r} is not a usable size")
    return round(size)


def duration(value: Any) -> float:
    """Seconds, from 90, 90s, 30m, 2h, 1h30m or Slurm's [days-]hours:minutes:seconds."""
    text = plain(value).lower()
    units = {"s": 1, "m": 60, "h": 3600, "d": 86400}
    term = r"(\d+\.?\d*)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:utes?|s)?)?|s(?:ec(?:onds?|s)?)?)\s*"
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        seconds = sum(float(part or 0) * units[unit] for part, unit in zip(clock.groups(), "dhms"))
    elif ":" in text:
        raise InputError(f"{value!r} is ambiguous; write hours:minutes:seconds, or a unit as in 90m")
    elif re.fullmatch(f"(?:{term})+", text):
        seconds = sum(float(amount) * units[unit[0]] for amount, unit in re.findall(term, text))
    else:
        seconds = number(value)
    if seconds <= 0:
        raise InputError(f"must be a positive time such as 90s, 30m or 2h, not {value!r}")
    return seconds


def split_list(value: Any, *, decimal: bool) -> list[Any]:
    """The items of '20,40' or '20 40'. With `decimal`, a comma that could be a decimal point is refused."""
    if not isinstance(value, str):
        return [value]
    items = []
    for word in re.split(r"[\s;]+", re.sub(_INNER_SPACE, "", plain(value).strip("[]"))):
        parts = [part for part in word.split(",") if part]
        whole = [part for part in parts if re.fullmatch(r"[+-]?\d+", part)]
        padded = any(re.fullmatch(r"0\d+", part) for part in parts[1:])
        one_comma = re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+|[a-zA-Z]*),?", word)
        if padded or (decimal and (one_comma or len(set(whole)) < len(whole))):
            raise InputError(
                f"{word!r} is ambiguous: the comma could be a decimal comma or separate two values. "
                "Write decimals with a point, and separate values with spaces"
            )
        items += parts
    return items


def is_row_and_column(value: Any) -> bool:
    is_pair = isinstance(value, list | tuple | range | np.ndarray) and len(value) == 2
    return is_pair and all(isinstance(part, numbers.Real) for part in value)


def read_text(path: Path) -> str:
    """A user's text file, whatever its byte-order mark and line ends."""
    return decode(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_INPUT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_INPUT_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_INPUT_BYTES // 10**6} MB for an input file")
    return data


def decode(data: bytes, path: Path) -> str:
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Letters of a legacy code page are harmless in a comment or header, and no parser accepts them elsewhere.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
