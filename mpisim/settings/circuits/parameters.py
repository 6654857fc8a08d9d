"""Values for a circuit's parameters. A run stores them as one text, "phi=0.5:theta=0.1", sorted by name."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from mpisim.common.errors import InputError, blaming
from mpisim.common.text import shortened
from mpisim.settings import values

Parameters = dict[str, float]

HOW_TO_BIND = "give it a value in --parameters, where colons join the values of one run, as in a=0.1:b=pi/3"
_SEPARATOR = re.compile(r"[:;]|[,\s]+(?=[^\s=:,;]+\s*=)")  # a comma or a space counts only before the next name
_MOST_NAMES = 12
_value = values.real()


def spelled_parameters(given: Any) -> str | None:
    """Reads "theta=0.1:phi=pi/3" or a dict. None stands for no parameters."""
    found: Parameters = {}
    for name, value in _of_mapping(given) if isinstance(given, Mapping) else _of_text(given):
        if not name or re.search("[:=]", name):
            raise InputError(f"{name!r} cannot be a parameter's name, which must not be empty or hold : or =")
        if name in found:
            raise InputError(f"{name} is given twice; to sweep it, give each run a text or a dict of its own")
        with blaming(name):
            found[name] = _value(value)
    return ":".join(f"{name}={value!r}" for name, value in sorted(found.items())) or None


def parse_parameters(text: str | None) -> Parameters:
    pairs = (part.split("=") for part in text.split(":")) if text else ()
    return {name: float(value) for name, value in pairs}


def check_known(parameters: Parameters, declared: Collection[str]) -> None:
    """Refuses a value for a parameter that the circuit does not have."""
    for name in (name for name in parameters if name not in declared):
        if not declared:
            raise InputError(f"it has no parameters, so {name} cannot be given a value")
        if (whole := name.removesuffix("[0]")) in declared:
            raise InputError(f"{whole} is one number; to sweep it, give a list of dicts, each with one value")
        by_lower_case = {known.lower(): known for known in declared}
        close = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.55)
        listed = ", ".join(list(declared)[:_MOST_NAMES]) + (", ..." if len(declared) > _MOST_NAMES else "")
        guess = f"; did you mean {by_lower_case[close[0]]}?" if close else ""
        raise InputError(f"it has no parameter {name}, only {listed}{guess}")


def _of_text(given: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(given, str):
        raise InputError(f"{shortened(str(given))} has no name; give a dict, or a text such as theta=0.1:phi=pi/3")
    for part in filter(str.strip, _SEPARATOR.split(given)):
        name, equals, value = part.partition("=")
        if not equals:
            raise InputError(f"{shortened(part.strip())!r} is not name=value, as in theta=0.1:phi=pi/3")
        yield name.strip(), value


def _of_mapping(given: Mapping) -> Iterator[tuple[str, Any]]:
    """A key is a name, or Qiskit's Parameter or ParameterVector. A list holds the values of name[0], name[1] ..."""
    for key, value in given.items():
        name = str(getattr(key, "name", key))
        if isinstance(value, list | tuple | range) or np.ndim(value):
            yield from ((f"{name}[{index}]", item) for index, item in enumerate(value))
        else:
            yield name, value
