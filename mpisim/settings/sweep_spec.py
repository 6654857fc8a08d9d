"""A whole sweep: the options that belong to no run, and the TOML file."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.config import METHOD_SETTINGS
from mpisim.settings.declaration import read_settings, setting, settings_of
from mpisim.settings.resolve import RUN_SETTINGS, lattice_name

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Choices = dict[str, list[Any]]

DEMO: Choices = {"grid": ["3x3", "4x4", "5x5"], "chi": [8, 16], "steps": [12]}
_OWN_SWEEP = {"grid", "lattice", "chi", "circuit", "hamiltonian", "target_error"}  # any of these replaces the demo
_HOW_THE_DEMO_RUNS = {"steps", "engine", *METHOD_SETTINGS} - {"threshold", "max_terms", "effort", "confirm"}
_FILE_SETTINGS = ("lattice", "circuit", "hamiltonian", "observable", "state", "lindblad", "site_fields")
_RIVALS = {"site": "observable", "observable": "site", "dt": "total_time", "total_time": "dt"}


def _seconds_or_zero(value: Any) -> float:
    return 0.0 if values.plain(value) in ("0", "0.0", "0s") else values.duration(value)


def _path(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value or value.endswith("/"):
        raise InputError(f"{value!r} is not a file's name")
    return value


@dataclass(frozen=True)
class Options:
    output: str = setting(
        "results.h5", _path, "the results file; one that exists is resumed or extended", commas="literal"
    )
    overwrite: bool = setting(False, values.boolean, "replace the output and its checkpoints")
    dry_run: bool = setting(False, values.boolean, "print the runs, their memory and their placement; write nothing")
    device: str = setting("auto", values.choice("auto", "cpu", "gpu"), "cpu or gpu; auto takes a GPU if there is one")
    memory_limit: tuple[int, ...] = setting(
        (),
        values.byte_size,
        "budget of each rank, such as 32GB, or one for each",
        listed=True,
        commas="list or decimal",
    )
    spread: int | None = setting(
        None,
        values.integer(1, 2**20),
        "ranks that hold one run between them, or the most for a refinement; else as few as it needs",
    )
    threads: int | None = setting(None, values.integer(1, 1024), "most threads of a rank; else ranks share the cores")
    time_limit: float | None = setting(
        None, values.duration, "save and exit with 75 after 90s, 30m, 2h ...", commas="literal"
    )
    keep_state: bool = setting(False, values.boolean, "keep each run's last state, so that more --steps continue it")
    checkpoint_interval: float | None = setting(
        None, _seconds_or_zero, "time between checkpoints; else what keeps their cost under 5%", commas="literal"
    )


OPTION_SETTINGS = settings_of(Options)
ALL_SETTINGS = RUN_SETTINGS | OPTION_SETTINGS


def read_sweep(path: Path | None, flags: dict[str, Any]) -> tuple[list[Choices], Options]:
    """Groups of settings, each a product of runs. Flags override [[run]] tables, which override the top level."""
    overrides = read_settings(flags, ALL_SETTINGS)
    common, listed = _read_file(path) if path else ({}, [])
    if not path and not overrides.keys() & _OWN_SWEEP:
        common = DEMO
    groups = [_merge(_merge(common, table), overrides) for table in listed or [{}]]
    return groups, _options(common | overrides)


def refuse_demo_of_another_model(path: Path | None, flags: dict[str, Any]) -> None:
    """Refuses flags that describe a model or another method but no lattice, which the demo would ignore."""
    if path or flags.keys() & _OWN_SWEEP:
        return
    if foreign := [name for name in flags if name in RUN_SETTINGS and name not in _HOW_THE_DEMO_RUNS]:
        named = ", ".join(f"--{name.replace('_', '-')}" for name in foreign)
        raise InputError(f"grid is missing: give --grid 4x4, a --lattice or a --circuit. The demo takes no {named}")


def read_settings_of_a_sweep(settings: dict[str, Any]) -> tuple[Choices, Options]:
    """Reads Python's keywords into one group of settings, and the options."""
    choices = read_settings(settings, ALL_SETTINGS)
    return _merge({}, choices), _options(choices)


def _options(choices: Choices) -> Options:
    return Options(**{name: found[0] for name, found in choices.items() if name in OPTION_SETTINGS})


def _merge(base: Choices, overrides: Choices) -> Choices:
    replaced = {_RIVALS[name] for name in overrides if name in _RIVALS}
    return {
        name: found
        for name, found in (base | overrides).items()
        if name in RUN_SETTINGS and (name in overrides or name not in replaced)
    }


def _read_file(path: Path) -> tuple[Choices, list[Choices]]:
    text = values.read_text(path).replace("\xa0", " ")  # as pasted from a web page
    try:
        content = tomllib.loads(text)
        tables = [content.pop(key) for key in ("run", "runs") if key in content]
        if not all(isinstance(item, list) and item and all(isinstance(t, dict) for t in item) for item in tables):
            raise InputError("write each run as a [[run]] table, and leave no list of runs empty")
        common = _read_table(content, ALL_SETTINGS, path)
        return common, [_read_table(table, RUN_SETTINGS, path) for item in tables for table in item]
    except tomllib.TOMLDecodeError as error:
        hint = 'text needs straight quotes, as in grid = "4x4", and decimals need a point'
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a sweep file") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_table(table: dict[str, Any], known: dict, path: Path) -> Choices:
    for key, value in table.items():
        if isinstance(value, dict) and key != "parameters":
            raise InputError(f"unknown section [{key}]; settings stand at the top or in [[run]] tables")
        if known is RUN_SETTINGS and key.replace("-", "_") in OPTION_SETTINGS:
            raise InputError(f"{key} applies to the whole sweep, so it must stand above the first [[run]]")
    return read_settings({key: _beside(path, key, value) for key, value in table.items()}, known)


def _beside(path: Path, key: str, value: Any) -> Any:
    """A file that a sweep file names is looked for beside it first."""
    if isinstance(value, list):
        return [_beside(path, key, item) for item in value]
    name = key.strip().lower().replace("-", "_")
    is_a_name = not isinstance(value, str) or name not in _FILE_SETTINGS or (name == "lattice" and lattice_name(value))
    return value if is_a_name or not os.path.isfile(path.parent / value) else str(path.parent / value)
