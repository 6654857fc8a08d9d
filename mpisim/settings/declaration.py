"""How a setting is declared. Flags, TOML keys and Python arguments all derive from these declarations."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mpisim.common.errors import InputError, blaming
from mpisim.settings import values
from mpisim.settings.limits import MAX_RUNS


@dataclass(frozen=True)
class Setting:
    parse: values.Parser
    help: str
    swept: bool = False  # several values make several runs
    listed: bool = False  # several values make one tuple
    commas: str = "list"  # what a comma in a value can be: "list", "list or decimal", or "literal"
    is_one: Callable[[Any], bool] | None = None  # whether something is one value, though it has items or spaces
    ranges: bool = False  # 0-19 stands for the whole numbers from 0 to 19

    def read(self, name: str, given: Any) -> list[Any]:
        """The distinct values that `given` asks for."""
        with blaming(name):
            items = self._items(given)
            _check_length(items)
            parsed = [self.parse(item) for item in items]
            if not parsed:
                raise InputError("the list is empty")
            if self.listed:
                return [tuple(parsed)]
            if len(set(parsed)) > 1 and not self.swept:
                raise InputError(f"takes one value, not {len(parsed)}")
        return list(dict.fromkeys(parsed))

    def _items(self, given: Any) -> list[Any]:
        if self.is_one and self.is_one(given):
            return [given]
        items = [given]
        if isinstance(given, list | tuple | range) or (isinstance(given, np.ndarray) and given.ndim):
            _check_length(given)
            items = list(given)
        if self.commas == "literal":
            return items
        return [part for item in items for part in self._parts(item)]

    def _parts(self, item: Any) -> list[Any]:
        if self.is_one and self.is_one(item):
            return [item]
        parts = values.split_list(item, decimal=self.commas != "list")
        return [number for part in parts for number in _spanned(part)] if self.ranges else parts


def _spanned(part: Any) -> Any:
    """The numbers of a range such as 0-19, with both ends. Anything else stands for itself."""
    ends = re.fullmatch(r"(\d{1,18})-(\d{1,18})", str(part))
    if not ends:
        return [part]
    numbers = range(int(ends[1]), int(ends[2]) + 1)
    if not numbers:
        raise InputError(f"the range {part} runs backwards; write {ends[2]}-{ends[1]}")
    _check_length(numbers)
    return numbers


def _check_length(items: Any) -> None:
    if len(items[: MAX_RUNS + 1]) > MAX_RUNS:  # a slice, since a range can be too long for len
        raise InputError(f"it has more values than the limit of {MAX_RUNS:,}")


def setting(default: Any, parse: values.Parser, help: str, **options: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(parse, help, **options)})


def settings_of(owner: type) -> dict[str, Setting]:
    return {item.name: item.metadata["setting"] for item in fields(owner) if item.metadata}


def read_settings(given: dict[str, Any], known: dict[str, Setting]) -> dict[str, list[Any]]:
    """Checked values under their canonical names. None stands for a value that was not given."""
    found = {}
    for key, value in given.items():
        name = key.strip().lower().lstrip("-").replace("-", "_")
        if name not in known:
            raise InputError(f"unknown setting {key!r}{values.nearest(name, known)}")
        if name in found:
            raise InputError(f"{name} is given twice")
        if value is not None:
            found[name] = known[name].read(name, value)
    return found
