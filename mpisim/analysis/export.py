"""Tidy CSV: one observation in each row."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from mpisim.analysis.disorder import drawn_disorder, hamiltonian_terms
from mpisim.common.errors import InputError
from mpisim.common.quantities import QUANTITIES
from mpisim.results.layout import RUN_FIELDS
from mpisim.run.description import FURTHER_COLUMNS, unused_settings
from mpisim.run.result import Run
from mpisim.settings.config import Config
from mpisim.settings.declaration import settings_of

# Each table, with the axis of its rows.
TABLES = {"layers": None, "weights": "site", "retries": "attempt", "runs": "run", "terms": "term"}
# These settings share their names with quantities.
_RENAMED = {"boundary_dim": "max_boundary_dim", "retry_damping": "max_retry_damping", "connected": "records_connected"}


def export_csv(runs: Sequence[Run], file: TextIO, table: str = "layers") -> None:
    """Writes a table whose rows start with their run's number and settings. Open the file with `newline=""`.

    A missing value is empty. Text that a spreadsheet would take for a formula gets an apostrophe in front.
    """
    if table not in TABLES:
        raise InputError(f"table: {table!r} is not one of {', '.join(TABLES)}")
    axis = TABLES[table]
    settings = list(settings_of(Config))
    titles = [_RENAMED.get(name, name) for name in settings]
    own = _own_columns(axis)
    further = [name for name in FURTHER_COLUMNS if name not in own]
    writer = csv.writer(file)
    writer.writerow(["run", *titles, *own, *further])
    for run in runs:
        unused = unused_settings(run.config)
        start = [run.index, *("" if name in unused else _cell(getattr(run.config, name)) for name in settings)]
        cells = (FURTHER_COLUMNS[name](run) for name in further)
        end = [int(cell) if isinstance(cell, bool) else cell for cell in cells]  # as the file has it
        writer.writerows([*start, *map(_cell, row), *end] for row in _rows(run, axis))


def _quantities(axis: str | None) -> list[str]:
    return [name for name, quantity in QUANTITIES.items() if quantity.axis == axis and name != "time"]


def _own_columns(axis: str | None) -> list[str]:
    if axis == "run":
        return list(RUN_FIELDS)
    if axis == "term":
        return ["term", "weight", "drawn"]
    return ["layer", "time", *([f"{axis}_index"] if axis else []), *_quantities(axis)]


def _rows(run: Run, axis: str | None) -> Iterable[list[Any]]:
    if axis == "run":
        return [[run.info.get(name) for name in RUN_FIELDS]]
    if axis == "term":
        drawn = drawn_disorder(run)
        return [[term, weight, drawn.get(term, 0.0)] for term, weight in hamiltonian_terms(run).items()]
    return _layer_rows(run, axis, _quantities(axis))


def _layer_rows(run: Run, axis: str | None, quantities: list[str]) -> Iterator[list[Any]]:
    for layer, time in enumerate(run["time"].tolist()):
        values = [run[name][layer].tolist() for name in quantities]
        if axis is None:
            yield [layer, time, *(None if v == QUANTITIES[name].missing else v for name, v in zip(quantities, values))]
            continue
        for index, entry in enumerate(zip(*values)):
            if any(isinstance(value, float) and not math.isnan(value) for value in entry):
                yield [layer, time, index, *entry]


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return "" if isinstance(value, float) and math.isnan(value) else value
