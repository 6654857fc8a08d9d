"""Reads a results file, also while a sweep writes it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, overload

import h5py
import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.quantities import QUANTITIES
from mpisim.results.layout import FORMAT, FORMAT_VERSION, RUN_FIELDS, Shape
from mpisim.run.result import Run, Status, presented
from mpisim.settings.circuits import StoredCircuit
from mpisim.settings.columns import setting_columns
from mpisim.settings.config import Config
from mpisim.settings.declaration import read_settings
from mpisim.settings.graphs import Graph
from mpisim.settings.resolve import RUN_SETTINGS, lattice_name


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
        return str(presented("describe", self.runs))

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` by run and layer. Every setting is a coordinate, so that `.sel(field=2)` selects.

        If all runs have the same dt, `time` is the dimension in place of `layer`.
        """
        return presented("to_xarray", self.runs)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each run and layer, and a column for each setting and quantity."""
        return presented("to_pandas", self.runs)

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, *exception: object) -> None:
        """The file is closed already."""

    def select(self, **settings: Any) -> "Results":
        """The runs that have these settings, each given as one value or a list, in any form that a sweep takes."""
        wanted = read_settings(settings, RUN_SETTINGS)
        runs = self.runs
        for name, values in wanted.items():
            runs = [run for run in runs if any(_matches(run.config, name, value) for value in values)]
        return Results(runs, self.attributes, self._datasets)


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
    # The fields that vouch for rows are read before the rows.
    datasets = {name: file[name][:] for name in (*reversed(RUN_FIELDS), "grid", "chi", "engine", "config")}
    datasets |= {name: file[name][:] for name in setting_columns([]) if name in file and name not in datasets}
    shape = Shape.of(file)
    for name in quantities:
        quantity = QUANTITIES[name]
        if name in file or file.attrs["format_version"] == FORMAT_VERSION:
            datasets[name] = file[name][:]
        else:  # an older format did not record it
            datasets[name] = np.full(tuple(shape.axes(quantity).values()), quantity.missing, quantity.dtype)
    for name, data in datasets.items():
        if data.dtype.kind in "SO":
            datasets[name] = np.array([text.decode(errors="ignore") for text in data.tolist()], dtype=object)
    runs = []
    fields = {name: datasets[name].tolist() for name in RUN_FIELDS}
    for index, text in enumerate(datasets["config"]):
        config, info = Config.from_json(text), {name: values[index] for name, values in fields.items()}
        widths = {None: (), "site": (slice(config.graph.size),), "attempt": (slice(config.attempts),)}
        table = {}
        for name in quantities:
            datasets[name][index, info["layers_done"] :] = QUANTITIES[name].missing  # may be half written
            table[name] = datasets[name][(index, slice(info["layers_done"]), *widths[QUANTITIES[name].axis])]
        runs.append(Run(config, table, index, Status(info["status"]), info))
    return Results(runs, dict(file.attrs), datasets)


def _matches(config: Config, name: str, value: Any) -> bool:
    if isinstance(value, Graph):
        return config.edges == value.edges
    if name == "circuit":
        return config.gates == value.text if isinstance(value, StoredCircuit) else config.circuit == Path(value).name
    if name == "lattice":
        lattice, size = lattice_name(value) or (Path(value).name, None)
        return config.lattice == lattice and size in (None, config.grid)
    stored = config.dt * config.steps if name == "total_time" else getattr(config, name)
    if isinstance(value, float) and isinstance(stored, float):
        return bool(np.isclose(stored, value, rtol=1e-9, atol=0))
    return bool(stored == value)
