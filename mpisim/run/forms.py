"""Runs in other forms: as text, for xarray and for pandas."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.quantities import QUANTITIES
from mpisim.common.text import format_table
from mpisim.run.description import FURTHER_COLUMNS, unused_settings
from mpisim.run.recorded import Recorded
from mpisim.run.summary import for_display, summary, trotter_note
from mpisim.settings.columns import setting_columns

_MOST_ROWS = 40


def describe(runs: Sequence[Recorded]) -> str:
    if not runs:
        return "no runs"
    more = f"\n… and {len(runs) - _MOST_ROWS} more" if len(runs) > _MOST_ROWS else ""
    return "\n".join([format_table(for_display(summary(runs[:_MOST_ROWS]))) + more, *trotter_note(runs)])


def to_xarray(runs: Sequence[Recorded]) -> Any:
    _library("xarray", runs)
    from mpisim.run.selectable import Dataset

    variables = {}
    for name, quantity in QUANTITIES.items():
        shape = np.max([run[name].shape for run in runs], axis=0)
        data = np.full((len(runs), *shape), quantity.missing, quantity.dtype)
        for block, run in zip(data, runs):
            block[tuple(map(slice, run[name].shape))] = run[name]
        axes = ["run", "layer", quantity.axis] if quantity.axis else ["run", "layer"]
        variables[name] = (axes, data, {"description": quantity.meaning})
    settings = _by_run(runs)
    coordinates = {name: ("run", column) for name, column in settings.items()} | {"run": [run.index for run in runs]}
    dataset = Dataset(variables, coordinates).set_coords("time")
    dataset = dataset.assign_coords({axis: range(dataset.sizes[axis]) for axis in ("layer", "site", "attempt")})
    steps = {run.config.dt for run in runs}
    if len(steps) == 1 and 0 not in steps:
        times = np.round(steps.pop() * np.arange(dataset.sizes["layer"]), 12)  # so that time=0.3 selects
        dataset = dataset.assign_coords(time=("layer", times)).swap_dims(layer="time")
    for name in settings:
        dataset = dataset.set_xindex(name)
    return dataset


def to_pandas(runs: Sequence[Recorded]) -> Any:
    pandas = _library("pandas", runs)
    layers = [run.layers for run in runs]
    columns = {"run": np.array([run.index for run in runs]), **_by_run(runs)}
    columns = {name: np.repeat(column, layers) for name, column in columns.items()}
    columns["layer"] = np.concatenate([np.arange(count) for count in layers])
    for name in (name for name, quantity in QUANTITIES.items() if quantity.axis is None):
        columns[name] = np.concatenate([run[name] for run in runs])
    return pandas.DataFrame(columns)


def _by_run(runs: Sequence[Recorded]) -> dict[str, np.ndarray]:
    statuses = np.array([run.status.name.lower() for run in runs])
    columns = setting_columns([run.config for run in runs]) | {"status": statuses}
    for row, run in enumerate(runs):
        for name in unused_settings(run.config):
            columns[name][row] = np.nan
    return columns | {name: np.array([cell(run) for run in runs]) for name, cell in FURTHER_COLUMNS.items()}


def _library(name: str, runs: Sequence[Recorded]) -> Any:
    if not runs:
        raise InputError("there are no runs to convert")
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: install mpisim's tables extra, or pip install {name}") from None
