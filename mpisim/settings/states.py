"""Product states as people give them: by a name, by a letter for each site, or by each site's direction."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mpisim.common.errors import InputError, blaming
from mpisim.model.lattice import Lattice
from mpisim.model.states import along, named_state
from mpisim.settings import values
from mpisim.settings.limits import MAX_SITES
from mpisim.settings.state_files import array_rows, check_sites, table_rows

_NAMES = [f"{pattern}{axis}" for pattern in ("+", "-", "neel-", "wall-") for axis in "xyz"]
_LETTERS = {"0": "+z", "1": "-z", "+": "+x", "-": "-x", "r": "+y", "l": "-y"}
_DIRECTIONS = "bloch:"  # then x/y/z for each site, joined by colons; one alone stands for all sites
_LENGTH_TOLERANCE = 1e-3
_SEQUENCES = (list, tuple, np.ndarray)


def is_one_state(given: Any) -> bool:
    """Whether this is one state: a table with a direction on each row, or a file, whose name may hold a space."""
    if isinstance(given, str | os.PathLike):
        return os.path.isfile(os.path.expanduser(given))
    if not isinstance(given, _SEQUENCES) or getattr(given, "ndim", 1) == 0 or len(given) == 0:
        return False
    rows = given[: MAX_SITES + 1]
    return all(isinstance(row, _SEQUENCES) and not any(isinstance(part, _SEQUENCES) for part in row) for row in rows)


def state(given: Any) -> str:
    """Reads a state in any form, and spells it as +z, neel-x, 01+-rl or bloch:0.6/0.0/0.8."""
    if isinstance(given, os.PathLike):
        given = os.fspath(given)
    if hasattr(given, "to_csv"):
        check_sites(len(given))
        return _from_table(given.to_csv())
    if not isinstance(given, str):
        if is_one_state(given):
            return _spelled(given)
        raise InputError(f'{str(given)[:80]} is no state; a letter for each site is text, as in "0110"')
    if text := _from_word(given):
        return text
    if os.path.isfile(path := os.path.expanduser(given)):
        return _from_file(Path(path))
    kinds = "+x, -z, neel-z, wall-z and so on, a letter of 01+-rl for each site, bloch:x/y/z, or a file"
    raise InputError(f"{given[:200]!r} is not one of {kinds}{values.nearest(given[:200], _NAMES)}")


def spins(text: str, lattice: Lattice) -> np.ndarray:
    """The state that a stored spelling stands for on this lattice, as [site, Pauli]."""
    if text in _NAMES:
        named = named_state(text, lattice)
        if named is None:
            raise InputError(f"state: {text} needs two sublattices, but this lattice has a loop of odd length")
        return named
    if text.startswith(_DIRECTIONS):
        rows = [[1.0, *map(float, part.split("/"))] for part in text.removeprefix(_DIRECTIONS).split(":")]
        rows *= lattice.size if len(rows) == 1 else 1
    else:
        rows = [along(_LETTERS[letter]).tolist() for letter in text]
    if len(rows) != lattice.size:
        raise InputError(f"state: it has {len(rows)} sites, and the lattice has {lattice.size}")
    return np.array(rows)


def _from_word(word: str) -> str | None:
    text = values.plain(word).lower().replace("é", "e").replace("_", "-")
    text = {"x": "+x", "y": "+y", "z": "+z", "neel": "neel-z", "wall": "wall-z"}.get(text, text)
    if text in _NAMES or re.fullmatch(r"[01+\-rl]+", text):
        check_sites(len(text))
        return text
    if text.startswith(_DIRECTIONS):
        check_sites(text.count(":"))
        return _spelled([direction.split("/") for direction in text.removeprefix(_DIRECTIONS).split(":")])
    return None


def _from_file(path: Path) -> str:
    data = values.read_bytes(path)
    text = None if data.startswith(b"\x93NUMPY") else values.decode(data, path)
    with blaming(path, ", "):
        return _spelled(array_rows(data)) if text is None else _from_table(text)


def _from_table(text: str) -> str:
    rows = table_rows(text)
    word = rows[0][0] if len(rows) == 1 and len(rows[0]) == 1 else ""
    if len(word) > 1 and word.lower() not in _NAMES[:6] and (whole := _from_word(word)):
        return whole
    return _spelled(rows)


def _spelled(rows: Any) -> str:
    check_sites(len(rows))
    directions = []
    for site, row in enumerate(rows):
        with blaming(f"site {site}"):
            directions.append("/".join(map(repr, _direction(row))))
    if not directions:
        raise InputError("it has no site")
    return _DIRECTIONS + ":".join(directions)


def _direction(row: Any) -> list[float]:
    if len(row) == 1:
        return list(along(values.choice(*_NAMES[:6], **_LETTERS)(row[0]))[1:].tolist())
    if len(row) != 3:
        raise InputError("give ⟨X⟩, ⟨Y⟩ and ⟨Z⟩, or a direction such as +z")
    vector = np.array([values.number(part) for part in row])
    length = float(np.linalg.norm(vector))
    if abs(length - 1) > _LENGTH_TOLERANCE:
        raise InputError(f"⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of a pure state have the length 1, not {length:.4g}")
    return list((vector if abs(length - 1) < 1e-14 else vector / length).tolist())
