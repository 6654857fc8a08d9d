"""Tidy CSV: one observation in each row."""

import csv
import math
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from mpisim.common.errors import InputError
from mpisim.common.quantities import QUANTITIES
from mpisim.results.layout import RUN_FIELDS
from mpisim.run.result import Run
from mpisim.settings.config import Config
from mpisim.settings.declaration import settings_of

TABLES = {"layers": None, "weights": "site", "retries": "attempt", "runs": "run"}  # each with the axis of its rows


def export_csv(runs: Sequence[Run], file: TextIO, table: str = "layers") -> None:
    """Every row starts with its run's number and settings. Open the file with `newline=""`.

    A missing value is empty. Text that a spreadsheet would take for a formula gets an apostrophe in front.
    """
    if table not in TABLES:
        raise InputError(f"table: {table!r} is not one of {', '.join(TABLES)}")
    axis = TABLES[table]
    quantities = [name for name, quantity in QUANTITIES.items() if quantity.axis == axis and name != "time"]
    settings = list(settings_of(Config))
    own = list(RUN_FIELDS) if axis == "run" else ["layer", "time", *([f"{axis}_index"] if axis else []), *quantities]
    writer = csv.writer(file)
    # The setting boundary_dim is a limit, and the quantity of that name is what was reached.
    writer.writerow(["run", *(f"max_{name}" if name in QUANTITIES else name for name in settings), *own])
    for run in runs:
        start = [run.index, *(_cell(getattr(run.config, name)) for name in settings)]
        rows = [[run.info.get(name) for name in RUN_FIELDS]] if axis == "run" else _rows(run, axis, quantities)
        writer.writerows([*start, *map(_cell, row)] for row in rows)


def _rows(run: Run, axis: str | None, quantities: list[str]) -> Iterator[list[Any]]:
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
