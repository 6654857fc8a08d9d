"""Reads a results file, also while a sweep writes it."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import h5py
import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.quantities import QUANTITIES
from mpisim.results.layout import FORMAT, FORMAT_VERSION, RUN_FIELDS, Shape
from mpisim.results.old_formats import FORMAT_2_QUANTITIES, FORMAT_2_RUN_FIELDS, inferred_refinements
from mpisim.results.selection import selected
from mpisim.results.standing import correction_texts
from mpisim.run import forms
from mpisim.run.recorded import Status
from mpisim.run.result import Run
from mpisim.settings.columns import setting_columns
from mpisim.settings.config import Config


class Results(Sequence[Run]):
    """The runs of a file, as they stood when it was read. `results["c"]` is a whole dataset, by run and layer."""

    def __init__(self, runs: list[Run], attributes: dict[str, Any], datasets: dict[str, np.ndarray]) -> None:
        self.runs, self.attributes, self._datasets = runs, attributes, datasets

    def __len__(self) -> int:
        return len(self.runs)

    @overload
    def __getitem__(self, key: int) -> Run: ...
    @overload
    def __getitem__(self, key: slice) -> list[Run]: ...
    @overload
    def __getitem__(self, key: str) -> np.ndarray: ...
    def __getitem__(self, key: int | slice | str) -> Run | list[Run] | np.ndarray:
        return self._datasets[key][[run.index for run in self.runs]] if isinstance(key, str) else self.runs[key]

    def __repr__(self) -> str:
        return forms.describe(self.runs)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` by run and layer. Every setting is a coordinate, so that `.sel(field=2)` selects.

        If all runs have the same dt, `time` is the dimension in place of `layer`.
        """
        return forms.to_xarray(self.runs)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each run and layer, and a column for each setting and quantity."""
        return forms.to_pandas(self.runs)

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, *exception: object) -> None:
        """The file is closed already."""

    def select(self, **settings: Any) -> "Results":
        """The runs that have these settings, each given as one value or a list, in any form that a sweep takes.

        Where a run was computed anew after a fix, or a file's content has changed, the current run comes first.
        """
        return Results(selected(self.runs, settings), self.attributes, self._datasets)

    def answers(self) -> "Results":
        """The runs that were asked for, without those that were only made to meet a target error."""
        return Results([run for run in self.runs if not run.is_refinement], self.attributes, self._datasets)


def open_results(path: str | os.PathLike) -> Results:
    """Reads the results file at `path` into memory. It needs no MPI, and the sweep may still be running.

    Returns its runs, as a sequence. A file that is missing, foreign or damaged raises `InputError`.
    """
    with _opened(Path(path)) as file:
        return _read(file, list(QUANTITIES))


def is_hdf5(path: Path) -> bool:
    return path.is_file() and bool(h5py.is_hdf5(path))


def read_overview(path: Path, with_rows: Sequence[str]) -> tuple[Results, Shape]:
    """The runs with only a few of their quantities, and the file's shape."""
    with _opened(path) as file:
        return _read(file, ["time", *with_rows]), Shape.of(file)


def has_present_layout(path: Path) -> bool:
    """Whether the file has every dataset that this version writes. If not, it is laid out anew before any write."""
    with _opened(path) as file:
        is_whole = all(name in file for name in (*RUN_FIELDS, *QUANTITIES, *setting_columns([])))
        return is_whole and bool(file.attrs["format_version"] == FORMAT_VERSION)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    try:
        with path.open("rb"):
            if not h5py.is_hdf5(path):
                raise InputError(f"{path} is not an mpisim results file: it is not HDF5")
        with h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not an mpisim results file")
            if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has the newer format version {found}; this mpisim reads up to {FORMAT_VERSION}"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read, and may be damaged: {error}") from None


def _read(file: h5py.File, quantities: list[str]) -> Results:
    shape = Shape.of(file)
    # The fields that vouch for rows are read before the rows.
    datasets = {name: _run_field(file, name, shape) for name in reversed(RUN_FIELDS)}
    datasets["config"] = _decoded(file["config"][:])
    configs = [_stored_config(file, text) for text in datasets["config"]]
    datasets |= _settings(file, configs)
    datasets |= {name: _quantity(file, name, shape) for name in quantities}
    if "is_refinement" not in file:
        datasets["is_refinement"][sorted(inferred_refinements(configs))] = 1

    runs = []
    fields = {name: datasets[name].tolist() for name in RUN_FIELDS}
    for index, config in enumerate(configs):
        info = {name: values[index] for name, values in fields.items()}
        table = {name: _finished_rows(datasets[name][index], name, config, info["layers_done"]) for name in quantities}
        runs.append(Run(config, table, index, Status(info["status"]), info, is_refinement=bool(info["is_refinement"])))

    def with_all_rows(run: Run) -> Run:
        stored = {name: _quantity(file, name, shape, run.index) for name in QUANTITIES}
        table = {name: _finished_rows(rows, name, run.config, run.layers) for name, rows in stored.items()}
        return replace(run, table=table)

    texts = correction_texts(runs, with_all_rows)
    runs = [replace(run, correction=text) if text else run for run, text in zip(runs, texts)]
    return Results(runs, dict(file.attrs), datasets)


def _run_field(file: h5py.File, name: str, shape: Shape) -> np.ndarray:
    dtype, empty, _ = RUN_FIELDS[name]
    is_stored = name in file or name in FORMAT_2_RUN_FIELDS
    return _decoded(file[name][:] if is_stored else np.full(shape.run, empty, dtype))


def _stored_config(file: h5py.File, text: str) -> Config:
    """Reads a run's settings. One that the text lacks is newer than the file, and takes its default."""
    try:
        return Config.from_json(text)
    except TypeError:
        if unknown := sorted(set(json.loads(text)) - set(Config().as_dict())):
            raise InputError(f"{file.filename} is from a newer mpisim, which has the setting {unknown[0]}") from None
        raise


def _settings(file: h5py.File, configs: list[Config]) -> dict[str, np.ndarray]:
    names = list(setting_columns([]))
    implied = {} if all(name in file for name in names) else setting_columns(configs)
    return {name: _decoded(file[name][:]) if name in file else implied[name] for name in names}


def _quantity(file: h5py.File, name: str, shape: Shape, row: int | slice = slice(None)) -> np.ndarray:
    """Reads a quantity's dataset, or one run of it. One that is newer than the file reads as its fill value."""
    if name in file or (name in FORMAT_2_QUANTITIES and file.attrs["format_version"] >= 2):
        return np.asarray(file[name][row])
    quantity = QUANTITIES[name]
    filled = np.broadcast_to(quantity.missing, tuple(shape.axes(quantity).values()))
    return filled[row].astype(quantity.dtype)


def _finished_rows(rows: np.ndarray, name: str, config: Config, layers: int) -> np.ndarray:
    """A view of one run's part of a dataset. Its later rows may be half written, and are blanked."""
    quantity = QUANTITIES[name]
    rows[layers:] = quantity.missing
    widths = {None: (), "site": (slice(config.graph.size),), "attempt": (slice(config.attempts),)}
    return rows[(slice(layers), *widths[quantity.axis])]


def _decoded(data: np.ndarray) -> np.ndarray:
    if data.dtype.kind not in "SO":
        return data
    return np.array([text.decode(errors="ignore") for text in data.tolist()], dtype=object)
