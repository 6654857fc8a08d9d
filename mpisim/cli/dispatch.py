"""The `mpisim` command."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from mpisim.cli.terminal import survive_any_encoding

# Each command's function, which is imported only when it is called, and its summary.
COMMANDS = {
    "sweep": ("cli.sweep:run_as_program", "run configurations into a results file"),
    "estimate": ("cli.estimate:main", "the memory that a run needs"),
    "examples": ("cli.examples:main", "the example sweep files and the Slurm script"),
    "doctor": ("cli.doctor:main", "check MPI, HDF5 and each rank's device"),
    "summary": ("cli.tables:summary", "each run's last values, its warnings, and what to do"),
    "traps": ("cli.tables:traps", "the BP trap inventory, and diagnostics against the paper's thresholds"),
    "convergence": ("cli.tables:convergence", "convergence in χ or the threshold, beside the exact value"),
    "spreading": ("cli.tables:spreading", "radii, S_frac, the front's velocity and n*"),
    "diffusion": ("cli.tables:diffusion", "the energy's diffusion constant, with its window and error"),
    "spectrum": ("cli.tables:spectrum", "the spectral function of C(t), or the structure factor S(q,ω)"),
    "average": ("cli.tables:average", "the mean over the seeds of a disordered model, with its standard error"),
    "mpf": ("cli.tables:mpf", "multi-product extrapolation over step counts"),
    "zne": ("cli.tables:zne", "extrapolation to zero noise, from runs that differ in --noise-scale"),
    "plot": ("cli.files:plot", "one figure, as PNG, PDF or SVG"),
    "export": ("cli.files:export", "tidy CSV"),
    "report": ("cli.files:report", "one HTML page with every table and figure that applies"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    survive_any_encoding()
    name, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name == "--version":
        print(f"mpisim {version('mpisim')}")
        return 0
    if name in ("-h", "--help", "help"):
        lines = [f"  {command:12} {text}" for command, (_, text) in COMMANDS.items()]
        print("usage: mpisim COMMAND [--help] ...", "", *lines, sep="\n")
        return 0
    if name == "sweep":  # it must set its signal handlers before anything slow is imported
        return _call(name, rest)

    from mpisim.cli.arguments import guarded
    from mpisim.common.errors import InputError
    from mpisim.settings.values import nearest

    def run() -> int:
        if name not in COMMANDS:
            raise InputError(f"unknown command {name!r}{nearest(name, COMMANDS) or '; see mpisim --help'}")
        return _call(name, rest)

    return guarded(run)


def _call(name: str, arguments: list[str]) -> int:
    module, function = COMMANDS[name][0].split(":")
    return int(getattr(import_module(f"mpisim.{module}"), function)(arguments))
