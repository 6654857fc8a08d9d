"""The pauli engine beside version 0.2 and monoprop, and on several threads and ranks. Each ratio is from one run."""

import os
import pickle
import runpy
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path

import numpy as np
from common import parse, show, sweep

import mpisim
from mpisim.model.gates import Rotation
from mpisim.request.configure import make_config

RELEASE, ROOT = "aa70981", Path(__file__).resolve().parent.parent
KNOWN = runpy.run_path(str(ROOT / "tests" / "known.py"))
MODELS = {
    "5x5": KNOWN["LATE_MODELS"]["5x5"],
    "4x5": KNOWN["LATE_MODELS"]["4x5"],
    "tilted": {"grid": "4x4", "field": 1.4, "longitudinal_field": 0.9, "steps": 50},
    "weak": {"grid": "4x4", "field": 0.5, "steps": 60},
    "xxz": {"lattice": "square:2x8", "hamiltonian": "0.5 XX + 0.5 YY + 0.35 ZZ", "steps": 40},
    "triangular": {"lattice": "triangular:4x4", "field": 2, "steps": 40},
}
SAMPLES = 256  # of the exact engine, which then gives C(t) on 16 sites to 2e-4
RUNGS = (1.6e-3, 8e-4, 4e-4, 2e-4)
THRESHOLDS = (1e-3, 8e-4, 6e-4, 5e-4, 4e-4, 3e-4, 2.5e-4, 2e-4, 1.5e-4, 1.25e-4, 1e-4, 8e-5, 6e-5)
TARGETS = {"5x5": 1.5e-3, "4x5": 2e-3}
MILLION = "--grid 11x11 --threshold 6e-5 --steps 100 --device cpu"  # a table of a million strings

# Answers each run's settings with its C(t), its strings, its processor time, and its peak beyond the loaded process.
_SERVER = """
import pickle, sys, time, mpisim
def memory(name):
    return next(1024 * int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(name))
mpisim.simulate("3x3", threshold=1e-3, steps=2, device="cpu")
loaded = memory("VmRSS")
while sys.stdin.buffer.peek(1):
    settings, start = pickle.load(sys.stdin.buffer), time.process_time()
    run = mpisim.simulate(**settings, device="cpu", threads=1)
    pickle.dump((run["c"], run["terms"][-1], time.process_time() - start, memory("VmHWM") - loaded), sys.stdout.buffer)
    sys.stdout.flush()
"""

Timed = tuple[np.ndarray, float]  # C(t), and the seconds that it took


def versions(folder: str) -> list[subprocess.Popen]:
    """A process of version 0.2, taken from the repository's history, and one of this version."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "mpisim"], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    servers = []
    for tree in (folder, ROOT):
        command, options = [sys.executable, "-c", _SERVER], {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}}
        subprocess.run(command, input=b"", check=True, **options)  # compiles, which would count as memory
        servers.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options))
    return servers


def ask(server: subprocess.Popen, **settings: object) -> tuple:
    pickle.dump(settings, server.stdin)
    server.stdin.flush()
    return pickle.load(server.stdout)


def beside_release() -> None:
    """The error falls as one over the root of the time, so time · error² compares the two at equal error."""
    with tempfile.TemporaryDirectory() as folder:
        servers, ratios = versions(folder), []
        for name, server in zip(("0.2", "now"), servers):
            _, strings, seconds, peak = ask(server, grid="11x11", threshold=1e-4 if name == "0.2" else 6e-5, steps=30)
            show(case="11x11", version=name, strings=strings, seconds=seconds, bytes_for_each=peak / strings)
        for name, model in MODELS.items():
            exact = KNOWN["LATE_C"].get(name) or mpisim.simulate(**model, engine="exact", samples=SAMPLES)["c"]
            for threshold in RUNGS:
                runs = [ask(server, **model, threshold=threshold) for server in servers]
                old, new = (np.array([np.abs(c - exact).max(), strings, seconds]) for c, strings, seconds, _ in runs)
                ratios.append(old / new)
                row = {"old_error": old[0], "error": new[0], "old_strings": int(old[1]), "strings": int(new[1])}
                show(case=name, threshold=threshold, **row, old_s=old[2], seconds=new[2])
    error, strings, seconds = np.exp(np.log(ratios).mean(axis=0))
    show(case="old over new", error=error, strings=strings, seconds=seconds, at_equal_error=seconds * error**2)


def parallel_gains() -> None:
    """The time of the layers, without the start of the process. Each is the best of two."""

    def layers(name: str, flags: str, ranks: int = 0) -> float:
        sweep(Path(folder, name), f"{MILLION} {flags}", ranks)
        (run,) = mpisim.open_results(Path(folder, name))
        return float(run["evolve_seconds"][1:].sum() + run["measure_seconds"][1:].sum())

    def side_by_side() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(layers, "ab", ["--threads 1"] * 2)) / 2

    ways = {
        "one thread": lambda: layers("a", "--threads 1"),
        "two threads": lambda: layers("a", "--threads 2"),
        "two ranks": lambda: layers("a", "--threads 1 --spread 2", ranks=2),
        "two separate runs": side_by_side,
    }
    with tempfile.TemporaryDirectory() as folder:
        best = np.min([[way() for way in ways.values()] for _ in range(2)], axis=0)
    for name, seconds in zip(ways, best):
        show(case=name, seconds=seconds, gain=best[0] / seconds)


def ours(model: dict, threshold: float) -> Timed:
    """The whole run, with its error bar and C(r,t)."""
    start = time.perf_counter()
    run = mpisim.simulate(**model, engine="pauli", threshold=threshold, device="cpu")
    return run["c"], time.perf_counter() - start


def monoprop(model: dict, threshold: float) -> Timed:
    """Its propagation alone. The field's half steps commute with Z, so it gets them merged."""
    import monoprop as mp

    config = make_config(**model, engine="pauli")
    size, (source,) = config.graph.size, config.problem.observable_sites
    _, bonds, half_field = config.problem.circuit.stages
    on_state = [*(Rotation(gate.paulis, 2 * gate.angle) for gate in half_field), *reversed(bonds)]

    def pauli(string: tuple) -> object:
        return mp.Pauli("".join("IXYZ"[letter] for _, letter in string), [site for site, _ in string])

    gates = [mp.ExpGate(mp.PauliOperator({pauli(gate.paulis): 1.0}, num_qubits=size)) for gate in on_state]
    layer = mp.Circuit(gates=gates, system_size=size, parameters=[gate.angle / 2 for gate in on_state])
    observable = mp.Pauli("Z", source)
    propagator = mp.PauliPropagator(
        mp.PauliOperator({observable: 1.0}, num_qubits=size), [], cutoff=size, lower_atol=threshold
    )
    values, seconds = [1.0], 0.0
    for _ in range(config.steps):
        start = time.perf_counter()
        propagator.propagate(layer)
        seconds += time.perf_counter() - start
        values.append(propagator.evolved_operator_coefficients([observable])[0].real)
    return np.array(values), seconds


def coarsest(method: Callable[[dict, float], Timed], name: str) -> float:
    """Shows the first threshold that reaches the target, and returns its better time of two."""
    model = KNOWN["LATE_MODELS"][name]
    for threshold in THRESHOLDS:
        values, seconds = method(model, threshold)
        error = float(np.abs(values - KNOWN["LATE_C"][name]).max())
        if error <= TARGETS[name]:
            seconds = min(seconds, method(model, threshold)[1])
            show(case=name, method=method.__name__, threshold=threshold, error=error, seconds=seconds)
            return seconds
    raise SystemExit(f"{method.__name__} does not reach {TARGETS[name]} on {name}")


def large_lattices() -> None:
    """launch/late-times.toml, a lattice at a time, as whole commands."""
    with tempfile.TemporaryDirectory() as folder:
        for grid in ("11x11", "21x21"):
            output = Path(folder, "late.h5")
            seconds, _ = sweep(output, f"{ROOT}/launch/late-times.toml --grid {grid} --device cpu")
            (run,) = mpisim.open_results(output)
            theirs, their_seconds = monoprop({"grid": grid, "steps": run.config.steps}, 1e-4)
            row = {"seconds": seconds, "peak_gb": run.info["peak_bytes"] / 1e9, "c_10": run["c"][-1]}
            row |= {"c_error": run["c_error"][-1], "monoprop_s": their_seconds}
            show(case=grid, **row, largest_difference=np.abs(run["c"] - theirs).max())


def main() -> None:
    others = {"release": beside_release, "parallel": parallel_gains, "large": large_lattices}
    _, cases = parse(__doc__, [*TARGETS, *others])
    ours({"grid": "3x3", "steps": 2}, 1e-3)  # loads the kernels, as importing monoprop does its own
    for name in cases:
        if name in others:
            others[name]()
        else:
            show(case=name, speedup=coarsest(monoprop, name) / coarsest(ours, name))


if __name__ == "__main__":
    main()
