"""The analysis commands that print tables."""

import argparse
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpisim import analysis
from mpisim.analysis.choice import without_refinements
from mpisim.cli.selection import AnalysisParser
from mpisim.common.errors import InputError
from mpisim.common.text import Row, format_table, with_error
from mpisim.run.result import Run
from mpisim.run.summary import advice, for_display


def summary(arguments: Sequence[str]) -> int:
    runs, _, parsed = _read("summary", "Each run's last C(t), its warnings, and what to do about them.", arguments)
    rows = analysis.summary(runs)
    advised = runs if parsed.refinements else without_refinements(runs)
    return _show(rows, parsed, format_table(for_display(rows)), "\n".join(advice(advised)))


def traps(arguments: Sequence[str]) -> int:
    description = "The BP trap inventory, and diagnostics against the paper's thresholds."
    runs, _, parsed = _read("traps", description, arguments)
    rows = analysis.trap_inventory(runs)
    return _show(rows, parsed, format_table(rows) or "No layer was suspect.", format_table(analysis.thresholds(runs)))


def convergence(arguments: Sequence[str]) -> int:
    description = "Convergence and extrapolation in χ."
    runs, options, parsed = _read("convergence", description, arguments, ("time", "tolerance"))
    if not (rows := analysis.chi_convergence(runs, **options)):
        raise InputError("convergence needs at least two started runs that differ only in χ or the threshold")
    texts = []
    for row in rows:
        cells = zip(row["sizes"], row["values"], row["errors"])
        table = [{row["varied"]: size, row["quantity"]: with_error(value, error)} for size, value, error in cells]
        for name, error in (("extrapolated", "uncertainty"), ("exact", "exact_error")):
            if math.isfinite(row[name]):
                table.append({row["varied"]: name, row["quantity"]: with_error(row[name], row[error])})
        lines = [f"{row['settings']}, t={row['t']:.4g}", format_table(table), row["note"]]
        if row["chi_star"] is not None:
            lines.append(f"settled within the tolerance from {row['varied']}={row['chi_star']:g}")
        if row["quantity"] == "c_bethe":
            lines.append("c_bethe keeps BP's loop bias, however large χ is")
        texts.append("\n".join(filter(None, lines)))
    return _show(rows, parsed, *texts)


def spreading(arguments: Sequence[str]) -> int:
    description = "The front's velocity, n*, and the last radii."
    runs, options, parsed = _read("spreading", description, arguments, ("quantity",))
    if not (rows := analysis.front(runs, **options)):
        raise InputError("no selected run has these weights")
    return _show(rows, parsed, format_table(rows))


def diffusion(arguments: Sequence[str]) -> int:
    runs, options, parsed = _read("diffusion", "The energy's diffusion constant.", arguments, ("window",))
    if not (rows := analysis.diffusion(runs, **options)):
        raise InputError("no selected run has an energy density, which needs an observable that is a term of H")
    return _show(rows, parsed, format_table(rows))


def spectrum(arguments: Sequence[str]) -> int:
    runs, options, parsed = _read("spectrum", "The spectral function of C(t).", arguments, ("frequencies",))
    rows = []
    for run in (run for run in runs if run.layers > 1 and run.config.dt):
        found = analysis.spectral_function(run, **options)
        resolution = float(found.pop("resolution"))
        for values in zip(*(column.tolist() for column in found.values())):
            rows.append({"run": run.index, **dict(zip(found, values)), "resolution": resolution})
    if not rows:
        raise InputError("no selected run spans any time")
    return _show(rows, parsed, format_table(rows))


def average(arguments: Sequence[str]) -> int:
    runs, options, parsed = _read("average", "The mean over seeds, with its standard error.", arguments, ("time",))
    rows = []
    for quantity in ("c", "expectation"):
        for found in analysis.disorder_average(runs, quantity, refinements=True):
            times = found.pop("time")
            layers = [int(np.abs(times - options["time"]).argmin())] if options else range(len(times))
            for layer in (layer for layer in layers if np.isfinite(found["mean"][layer])):
                numbers = {name: float(found[name][layer]) for name in ("mean", "standard_error", "run_error")}
                head = {"settings": found["settings"], "seeds": found["seeds"], "quantity": quantity}
                rows.append(head | {"t": float(times[layer])} | numbers)
    if not rows:
        raise InputError("no selected run has --disorder")
    return _show(rows, parsed, format_table(rows))


def mpf(arguments: Sequence[str]) -> int:
    description = "Multi-product extrapolation of C(t) over step counts at one total time."
    runs, options, parsed = _read("mpf", description, arguments, ("times",))
    if not (rows := analysis.multi_product(runs, **options, refinements=True)):
        raise InputError("this needs finished, noise-free runs to one time, as from --total-time 1 --steps 4 8 16")
    texts = []
    for row in rows:
        circuits = zip(row["steps"], row["coefficients"], row["values"], row["trotter_errors"])
        names = ("steps", "coefficient", "c", "trotter_error")
        table = format_table([dict(zip(names, circuit)) for circuit in circuits])
        result = f"C({row['t']:g}) = {row['c']:.7f} ± {row['c_error']:.2g}"
        result += f", and an estimated Trotter residual of {row['residual']:.2g}"
        texts.append(f"{row['settings']}: {result}\n{table}\n{row['warning']}".strip())
    shown = {(row["settings"], row["t"]) for row in rows}
    at_all_times = [] if options else analysis.multi_product(runs, "all", refinements=True)
    others = [row for row in at_all_times if (row["settings"], row["t"]) not in shown]
    if others:
        brief = [{name: row[name] for name in ("settings", "t", "c", "c_error", "residual", "steps")} for row in others]
        texts.append(f"At the other times that several runs share:\n{format_table(brief)}")
    return _show(rows, parsed, *texts)


def _read(
    name: str, description: str, arguments: Sequence[str], options: Sequence[str] = ()
) -> tuple[list[Run], dict[str, Any], argparse.Namespace]:
    parser = AnalysisParser(name, description, options)
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")
    return parser.read_runs(name, arguments, add_exact=name == "convergence")


def _show(rows: list[Row], parsed: argparse.Namespace, *texts: str) -> int:
    print(json.dumps(_without_nan(rows), indent=2) if parsed.json else "\n\n".join(filter(None, texts)))
    return 0


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_nan(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
