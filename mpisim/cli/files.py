"""The analysis commands that write a file."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpisim import analysis
from mpisim.analysis.convergence import chi_series
from mpisim.analysis.export import TABLES
from mpisim.analysis.runs import fineness, has_values
from mpisim.analysis.spectrum import has_structure_factor
from mpisim.analysis.spreading import has_weights
from mpisim.analysis.views import FIGURES, save_figure
from mpisim.cli.arguments import Parser
from mpisim.cli.selection import AnalysisParser
from mpisim.common.errors import InputError
from mpisim.common.quantities import empty_table
from mpisim.request.configure import make_config
from mpisim.results.reader import is_hdf5
from mpisim.run.result import Run
from mpisim.settings.values import nearest

# The figures that take a fixed number of runs: that number, and the test of whether a run has what they show.
_MAPS: dict[str, tuple[int, Callable[[Run], bool]]] = {
    "lightcone": (1, has_weights),
    "difference": (2, has_weights),
    "profile": (1, lambda run: has_values(run, "correlation")),
    "connected": (1, lambda run: has_values(run, "connected")),
    "structure-factor": (1, has_structure_factor),
}


def plot(arguments: Sequence[str]) -> int:
    listing = "\n".join(f"  {name:16} {text}" for name, (_, text) in FIGURES.items())
    accepted = ("time", "times", "tolerance", "quantity", "window", "wave_vectors")
    parser = AnalysisParser("plot FIGURE", f"Draws one figure:\n{listing}\n", accepted)
    parser.add_argument("--linear", action="store_true", help="a linear scale for C(t)")
    parser.add_argument("-o", "--output", help="a .png, .pdf or .svg file; else RESULTS-FIGURE.png")
    name = arguments[0].replace("_", "-") if arguments else ""
    if name not in FIGURES and not {"-h", "--help"} & set(arguments):
        raise InputError(f"name a figure first, one of {', '.join(FIGURES)}{nearest(name, FIGURES)}")
    if name == "lattice" and not any(word.lower().endswith(".h5") or is_hdf5(Path(word)) for word in arguments):
        return _plot_lattice(arguments[1:])
    add_exact = name in ("correlation", "expectation", "convergence")
    runs, options, parsed = parser.read_runs(name, arguments[name in FIGURES :], add_exact=add_exact)
    runs = _narrowed(name, runs)
    drawn = analysis.figure(name, runs, refinements=True, **options, **({"linear": True} if parsed.linear else {}))
    return _save(drawn, _output(parsed.output, parsed.file, f"-{name}.png"))


def _plot_lattice(arguments: Sequence[str]) -> int:
    """Draws a lattice from settings alone, since its site numbers are needed before there is any run."""
    parser = Parser(
        "mpisim plot lattice", "Draws a lattice with its site numbers: that of a results file, or this one."
    )
    parser.add_settings(("grid", "lattice", "circuit", "site", "observable"))
    parser.add_argument("-o", "--output", help="a .png, .pdf or .svg file; else lattice.png")
    parsed = parser.read(arguments)
    config = make_config(**parsed.settings, engine="pauli")
    empty = Run(config, empty_table(1, config.graph.size, config.attempts))
    return _save(analysis.figure("lattice", empty), _output(parsed.output, Path("lattice"), ".png"))


def _save(drawn: Any, output: Path) -> int:
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"output: {output} must end in .png, .pdf or .svg")
    save_figure(drawn, output)
    print(f"wrote {output}")
    return 0


def export(arguments: Sequence[str]) -> int:
    parser = AnalysisParser("export", "Writes tidy CSV, in UTF-8.")
    parser.add_argument("--table", choices=TABLES, default="layers", help="what a row is (default: a run's layer)")
    parser.add_argument(
        "-o", "--output", help="a file, or - for standard output; else RESULTS.csv or RESULTS-TABLE.csv"
    )
    runs, _, parsed = parser.read_runs("export", arguments)
    if parsed.output == "-":
        analysis.export_csv(runs, sys.stdout, parsed.table)
        return 0
    output = _output(parsed.output, parsed.file, ".csv" if parsed.table == "layers" else f"-{parsed.table}.csv")
    with output.open("w", newline="", encoding="utf-8") as file:
        analysis.export_csv(runs, file, parsed.table)
    print(f"wrote {output}")
    return 0


def report(arguments: Sequence[str]) -> int:
    parser = AnalysisParser("report", "Writes one self-contained HTML page with every table and figure that applies.")
    parser.add_argument("-o", "--output", help="else RESULTS.html")
    runs, _, parsed = parser.read_runs("report", arguments, add_exact=True)
    output = _output(parsed.output, parsed.file, ".html")
    page = analysis.html_report(runs, parsed.file.name, refinements=True)
    output.write_text(page, encoding="utf-8", errors="replace")
    print(f"wrote {output}")
    return 0


def _narrowed(name: str, runs: list[Run]) -> list[Run]:
    """Chooses the one or two runs that a map can show: the finest on the largest lattice, and the coarsest too."""
    if name not in _MAPS:
        return runs
    wanted, can_show = _MAPS[name]
    mapped = list(filter(can_show, runs))
    options = [[run] for run in mapped] if wanted == 1 else [[series[-1], series[0]] for series in chi_series(mapped)]
    if wanted == 1 and not options:
        return runs[:1]  # the figure then says what it lacks
    if len(runs) <= wanted or not options:
        return runs
    chosen = max(options, key=lambda option: (option[0].config.graph.size, fineness(option[0])))
    numbers = " ".join(str(run.index) for run in chosen)
    print(f"of {len(runs)} runs, drawing --run {numbers}; select by setting or number for others", file=sys.stderr)
    return chosen


def _output(given: str | None, results: Path, ending: str) -> Path:
    output = Path(given).expanduser() if given else results.with_name(results.stem + ending)
    if is_hdf5(output):
        raise InputError(f"output: {output} is an HDF5 file, and is not replaced")
    output.parent.mkdir(parents=True, exist_ok=True)
    return output
