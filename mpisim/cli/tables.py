"""The analysis commands that print tables."""

import argparse
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpisim import analysis
from mpisim.analysis.choice import without_refinements
from mpisim.analysis.convergence import has_bethe_limit, runs_apart
from mpisim.analysis.disorder import averaged_quantities
from mpisim.analysis.runs import has_values, layer_among
from mpisim.analysis.spectrum import has_spectrum, has_structure_factor
from mpisim.analysis.zne import require_curves
from mpisim.cli.selection import AnalysisParser
from mpisim.common.errors import InputError
from mpisim.common.text import Row, format_cell, format_table, with_error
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
    description = "Convergence in χ or the threshold, and the paper's extrapolation of the Bethe estimate."
    runs, options, parsed = _read("convergence", description, arguments, ("time", "tolerance"))
    if not (rows := analysis.chi_convergence(runs, **options)):
        raise InputError("convergence needs at least two started runs that differ only in χ or the threshold")
    texts = []
    for row in rows:
        varied, sizes = runs_apart(row)
        cells: list[tuple[float | str, float, float]] = list(zip(sizes, row["values"], row["errors"]))
        if has_bethe_limit(row):
            cells.append(("extrapolated", row["extrapolated"], row["uncertainty"]))
        if math.isfinite(row["exact"]):
            cells.append(("exact", row["exact"], row["exact_error"]))
        table = [{varied: size, row["quantity"]: with_error(value, error)} for size, value, error in cells]
        lines = [f"{row['settings']}, t={row['t']:.4g}", format_table(table), row["note"]]
        if row["chi_star"] is not None:
            lines.append(f"settled within the tolerance from {row['varied']}={row['chi_star']:g}")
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
    description = "The spectral function of C(t); with --wave-vectors, the structure factor S(q,ω)."
    runs, options, parsed = _read("spectrum", description, arguments, ("frequencies", "wave_vectors"))
    if "wave_vectors" in options:
        able = list(filter(has_structure_factor, runs)) or runs  # if none is, the first says why
        rows = [row for run in able for row in _structure_factor_rows(run, options)]
    else:
        able = list(filter(has_spectrum, runs))
        rows = [
            row
            for run in able
            for row in _spectrum_rows({"run": run.index}, analysis.spectral_function(run, **options))
        ]
    if not rows:
        raise InputError("no selected run has C(t) over any time")
    return _show(rows, parsed, format_table(rows))


def _structure_factor_rows(run: Run, options: dict[str, Any]) -> Iterator[Row]:
    found = analysis.structure_factor(run, **options)
    for q, values, errors in zip(found["q"].tolist(), found["spectrum"], found["spectrum_error"]):
        yield from _spectrum_rows({"run": run.index, "q": q}, found | {"spectrum": values, "spectrum_error": errors})


def _spectrum_rows(head: Row, found: dict[str, np.ndarray]) -> Iterator[Row]:
    names = ("omega", "spectrum", "spectrum_error")
    for values in zip(*(found[name].tolist() for name in names)):
        yield head | dict(zip(names, values)) | {"resolution": float(found["resolution"])}


def average(arguments: Sequence[str]) -> int:
    description = "The mean over seeds, with its standard error."
    runs, options, parsed = _read("average", description, arguments, ("time", "quantity"))
    rows = []
    for quantity in averaged_quantities(runs, options.get("quantity")):
        having = [run for run in runs if has_values(run, quantity)]
        for found in analysis.disorder_average(having, quantity, refinements=True):
            times = found.pop("time")
            layers = [int(np.abs(times - options["time"]).argmin())] if "time" in options else range(len(times))
            for layer in (layer for layer in layers if np.isfinite(found["mean"][layer])):
                numbers = {name: float(found[name][layer]) for name in ("mean", "standard_error", "run_error")}
                head = {"settings": found["settings"], "seeds": found["seeds"], "quantity": quantity}
                rows.append(head | {"t": float(times[layer])} | numbers)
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


def zne(arguments: Sequence[str]) -> int:
    description = "Runs that differ only in --noise-scale, extrapolated to no noise, beside any noiseless run."
    runs, options, parsed = _read("zne", description, arguments, ("time", "quantity"))
    require_curves(runs, options.get("quantity"))
    rows, texts = [], []
    for found in analysis.zero_noise(runs, options.get("quantity"), refinements=True):
        head = {name: found[name] for name in ("settings", "quantity", "scales", "warning")}
        layers = [layer_among(found["time"], options["time"])] if "time" in options else range(len(found["time"]))
        names = ("value", "error", "run_error", "fit_change", "noiseless", "noiseless_error")
        own = [{"t": float(found["time"][k])} | {name: float(found[name][k]) for name in names} for k in layers]
        rows += [head | row for row in own]
        title = f"{found['settings']}: {found['quantity']}, from the scales {format_cell(found['scales'])}"
        texts.append(f"{title}\n{format_table(list(map(_extrapolation_cells, own)))}\n{found['warning']}".strip())
    return _show(rows, parsed, *texts)


def _extrapolation_cells(row: Row) -> Row:
    cells = {"t": row["t"], "extrapolated": with_error(row["value"], row["error"])}
    cells |= {name: float(f"{row[name]:.2g}") for name in ("run_error", "fit_change")}
    if math.isfinite(row["noiseless"]):
        cells["noiseless"] = with_error(row["noiseless"], row["noiseless_error"])
    return cells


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
