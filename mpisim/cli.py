"""The `mpisim` command."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

# Each command's function, which is imported only when it is called, and its summary.
COMMANDS = {
    "sweep": ("sweep:run_as_program", "run configurations into a results file"),
    "estimate": ("commands.estimate:main", "the memory that a run needs"),
    "doctor": ("commands.doctor:main", "check MPI, HDF5 and each rank's device"),
    "summary": ("commands.tables:summary", "each run's last C(t), its warnings, and what to do"),
    "traps": ("commands.tables:traps", "the BP trap inventory, and diagnostics against the paper's thresholds"),
    "convergence": ("commands.tables:convergence", "convergence and extrapolation in χ"),
    "spreading": ("commands.tables:spreading", "radii, S_frac, the front's velocity and n*"),
    "mpf": ("commands.tables:mpf", "multi-product extrapolation over step counts"),
    "plot": ("commands.files:plot", "one figure, as PNG, PDF or SVG"),
    "export": ("commands.files:export", "tidy CSV"),
    "report": ("commands.files:report", "one HTML page with every table and figure that applies"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    name, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name == "--version":
        print(f"mpisim {version('mpisim')}")
        return 0
    if name in ("-h", "--help", "help"):
        lines = [f"  {command:12} {text}" for command, (_, text) in COMMANDS.items()]
        print("usage: mpisim COMMAND [--help] ...", "", *lines, sep="\n")
        return 0
    if name == "sweep":  # it must set its signal handlers before anything slow is imported
        return int(import_module("mpisim.sweep").run_as_program(rest))

    from mpisim.commands.arguments import guarded
    from mpisim.errors import InputError
    from mpisim.model.values import nearest

    def run() -> int:
        if name not in COMMANDS:
            raise InputError(f"unknown command {name!r}{nearest(name, COMMANDS) or '; see mpisim --help'}")
        module, function = COMMANDS[name][0].split(":")
        return int(getattr(import_module(f"mpisim.{module}"), function)(rest))

    return guarded(run)
