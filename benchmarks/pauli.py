"""The pauli engine beside monoprop, on the same cores in one run."""

import runpy
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import parse, show, sweep

import mpisim
from mpisim.model.gates import Rotation
from mpisim.request.configure import make_config

ROOT = Path(__file__).parent.parent
KNOWN = runpy.run_path(str(ROOT / "tests" / "known.py"))
THRESHOLDS = (1e-3, 8e-4, 6e-4, 5e-4, 4e-4, 3e-4, 2.5e-4, 2e-4, 1.5e-4, 1.25e-4, 1e-4, 8e-5, 6e-5)
TARGETS = {"5x5": 1.5e-3, "4x5": 2e-3}

Timed = tuple[np.ndarray, float]  # C(t), and the seconds that it took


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
    _, cases = parse(__doc__, [*TARGETS, "large"])
    ours({"grid": "2x2", "steps": 1}, 1e-3)  # loads the kernels, as importing monoprop does its own
    for name in cases:
        if name == "large":
            large_lattices()
        else:
            show(case=name, speedup=coarsest(monoprop, name) / coarsest(ours, name))


if __name__ == "__main__":
    main()
