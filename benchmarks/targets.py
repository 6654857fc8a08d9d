"""Whole commands with a target error, on two ranks, beside an earlier version from the repository's history."""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from common import parse, show, sweep_command
from release import ROOT, source_of

from mpisim import Run, open_results

EARLIER, RANKS = "aa70981", 2
TARGETS = {
    "readme": "--grid 11x11 --steps 100 --target-error 2e-3",
    "quench": "--grid 11x11 --coupling 1 --field 3.044382 --dt 0.04 --steps 10 --state +z --target-error 3e-3",
    "xxz": "--grid 1x40 --hamiltonian XX+YY+0.5*ZZ --steps 20 --target-error 2e-3",
    "noise": "--lattice heavy-hex:3x3 --depolarizing 0.01 --steps 50 --target-error 1e-3",
    "disorder": "--grid 6x6 --disorder 2 --steps 30 --target-error 5e-3",
}
# Between them they compile every kernel, which is done once for an installation.
WARM_UP = (
    "--grid 4x4 --chi 24 --dt 0.4 --steps 5 --engine parity pauli",
    "--grid 4x4 --steps 2 --state +z --engine exact pauli dense --chi 8 --samples 1",
    "--grid 1x8 --hamiltonian XX+YY+0.5*ZZ --depolarizing 0.01 --steps 2 --engine pauli",
)


def timed(tree: Path, arguments: str) -> tuple[float, Run, int]:
    """The command's wall time, its first run, and its count of further runs."""
    with tempfile.TemporaryDirectory() as folder:
        output, environment = Path(folder) / "results.h5", os.environ | {"PYTHONPATH": str(tree)}
        command = sweep_command(output, f"{arguments} --device cpu", RANKS)
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment)
        seconds = time.perf_counter() - start
        answer, *refinements = open_results(output)
        return seconds, answer, len(refinements)


def largest_bar(answer: Run) -> float:
    return float(answer[f"{answer.config.estimated[-1]}_error"].max())


def compare(earlier: Path, case: str) -> float:
    """Returns the speedup. `apart` is the largest distance between the two answers."""
    (old_s, old, old_runs), (new_s, new, new_runs) = (timed(tree, TARGETS[case]) for tree in (earlier, ROOT))
    name = new.config.estimated[-1]
    times = {"old_s": old_s, "new_s": new_s, "speedup": old_s / new_s, "old_runs": old_runs, "new_runs": new_runs}
    bars = {"target": new.config.target_error, "old_bar": largest_bar(old), "new_bar": largest_bar(new)}
    show(case=case, **times, **bars, apart=float(np.abs(new[name] - old[name]).max()))
    return old_s / new_s


def continuous() -> None:
    """The cost of --continuous beside the plain target's, both in this version."""
    target = "--grid 11x11 --steps 100 --target-error 5e-3"
    (plain_s, plain, _), (limit_s, limit, _) = (timed(ROOT, target + flag) for flag in ("", " --continuous"))
    times = {"plain_s": plain_s, "continuous_s": limit_s, "ratio": limit_s / plain_s}
    show(case="continuous", **times, bar=largest_bar(limit), apart=float(np.abs(limit["c"] - plain["c"]).max()))


def main() -> None:
    _, chosen = parse(__doc__, [*TARGETS, "continuous"])
    with source_of(EARLIER) as earlier:
        for tree in (earlier, ROOT):
            for arguments in WARM_UP:
                timed(tree, arguments)
        if speedups := [compare(earlier, case) for case in chosen if case in TARGETS]:
            show(geometric_mean=geometric_mean(speedups), least=min(speedups))
    if "continuous" in chosen:
        continuous()


if __name__ == "__main__":
    main()
