"""This version beside earlier ones, which are taken from the repository's history. Each runs in its own process."""

import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from statistics import median

import numpy as np
from common import parse, show

ROOT = Path(__file__).resolve().parent.parent
RELEASES = {"layer": "8f7b6cb", "measurement": "aa70981"}  # versions 0.1 and 0.2
_SIMULATE = """
import pickle, resource, sys, mpisim
table = mpisim.simulate(**pickle.load(sys.stdin.buffer), device="cpu").table
pickle.dump(table | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9}, sys.stdout.buffer)
"""


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    """A temporary folder with the package as it was then."""
    archive = subprocess.check_output(["git", "archive", commit, "mpisim"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder)
        yield Path(folder)


def simulate(tree: Path, **settings: object) -> dict:
    start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, "-c", _SIMULATE]
    output = subprocess.check_output(command, input=pickle.dumps(settings), cwd=tree, env=environment)
    return pickle.loads(output) | {"seconds": time.perf_counter() - start}


def compile_kernels(tree: Path) -> None:
    """A first run compiles them, once for an installation, which no case should time."""
    simulate(tree, grid="4x4", chi=24, dt=0.4, steps=5)


def distances(old: dict, new: dict, *names: str) -> dict[str, float]:
    return {f"{name}_moved": float(np.nanmax(np.abs(new[name] - old[name]))) for name in names}


def layer(release: Path) -> None:
    """The median of the last three, which are saturated."""
    old, new = (simulate(tree, grid="5x5", chi=80, steps=21, measure="bethe") for tree in (release, ROOT))
    old_s, new_s = (median(run["evolve_seconds"][-3:]) for run in (old, new))
    show(case="5x5 χ=80", old_s=old_s, new_s=new_s, speedup=old_s / new_s, **distances(old, new, "c_bethe", "weight"))


def measurement(release: Path) -> None:
    """The default measurement beside the earlier version's evolution, on one thread."""
    compile_kernels(release)
    old, new = (simulate(tree, grid="11x11", chi=32, steps=33, threads=1) for tree in (release, ROOT))
    for name, run in (("old", old), ("new", new)):
        evolve, measure = run["evolve_seconds"].sum(), run["measure_seconds"].sum()
        ratio = measure / old["evolve_seconds"].sum()
        show(case=f"11x11 χ=32, {name}", evolve_s=evolve, measure_s=measure, over_old_evolution=ratio)
    show(**distances(old, new, "c_bethe", "c_boundary", "c_doubled", "long_loops", "weight_corrected"))


def flagship() -> None:
    """The paper's largest run, with the default measurement, and what --cutoff auto does to it."""
    model = {"grid": "11x11", "chi": 100, "steps": 33}
    full, auto = simulate(ROOT, **model), simulate(ROOT, **model, cutoff="auto")
    for name, run in (("default cutoff", full), ("--cutoff auto", auto)):
        costs = {"seconds": run["seconds"], "evolve_s": run["evolve_seconds"].sum(), "peak_gb": run["peak_gb"]}
        show(case=name, **costs, **{name: run[name][-1] for name in ("fidelity", "c", "c_error")})
    show(**{f"c_bethe_{layer}": auto["c_bethe"][layer] for layer in (20, 25, 33)})
    show(speedup=full["seconds"] / auto["seconds"], **distances(full, auto, "c_bethe", "weight", "weight_corrected"))


def main() -> None:
    beside_releases = {case.__name__: case for case in (layer, measurement)}
    _, chosen = parse(__doc__, [*beside_releases, "flagship"])
    compile_kernels(ROOT)
    for name in chosen:
        if name == "flagship":
            flagship()
            continue
        with source_of(RELEASES[name]) as release:
            beside_releases[name](release)


if __name__ == "__main__":
    main()
