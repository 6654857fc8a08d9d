"""Amplitude damping beside Qiskit Aer, and how often the bars hold: each method's under damping, and those of `zne`.

The case `aer` needs `pip install qiskit-aer`. The rules were fixed on the seeds that the case `fixing` selects. Without
it others are reported.
"""

import warnings
from itertools import product

import numpy as np
from calibration import ON_ONE_CORE, QUANTITIES, Judged, judged, statistics
from common import parse, show
from problems import problem

import mpisim
from mpisim.analysis import zero_noise
from mpisim.request.configure import make_config

WHOLE = {"exact": {}, "pauli": {"threshold": 1e-9}, "dense": {"chi": 65}}  # settings that truncate nothing on 6 qubits
QUBITS, LAYERS, GAMMA, DEPOLARIZING = 6, 8, 0.05, 0.01
METHODS = ("pauli", "plain", "reweighted")
FIRST_SEED = {"fixing": 0, "held-out": 7000}
PROBLEMS = 40
MOST_SITES = 9
MOST_SITES_FOR_ZNE = 8


def beside_aer(device: str) -> None:
    """A chain with random gates and depolarizing noise, from a product state, in float32."""
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import amplitude_damping_error, depolarizing_error

    random, layer = np.random.default_rng(0), QuantumCircuit(QUBITS)
    for qubit in range(QUBITS):
        layer.u(*random.uniform(-1, 1, 3), qubit)
    for qubit in (*range(0, QUBITS - 1, 2), *range(1, QUBITS - 1, 2)):
        layer.rxx(random.uniform(0.3, 1), qubit, qubit + 1)
    layer.cx(2, 3)
    observable = SparsePauliOp.from_sparse_list([("Z", [2], 1), ("XY", [3, 4], 0.5), ("ZZ", [0, 5], -0.3)], QUBITS)

    whole = QuantumCircuit(QUBITS)
    whole.x([0, 3])
    whole.h([1, 4])
    for number in range(LAYERS):
        whole.compose(layer, inplace=True)
        for qubit in range(QUBITS):
            whole.append(depolarizing_error(DEPOLARIZING, 1).compose(amplitude_damping_error(GAMMA)), [qubit])
        whole.save_expectation_value(observable, range(QUBITS), label=str(number))
    saved = AerSimulator(method="density_matrix").run(whole, shots=1).result().data()
    expected = [saved[str(number)] for number in range(LAYERS)]

    model = {"circuit": layer, "steps": LAYERS, "observable": observable, "state": "1+01+0", "device": device}
    model |= {"amplitude_damping": GAMMA, "depolarizing": DEPOLARIZING}
    for engine, method in WHOLE.items():
        for picture in ("heisenberg", "schrodinger"):
            run = mpisim.simulate(**model, **method, engine=engine, picture=picture)
            show(engine=engine, picture=picture, from_aer=float(np.abs(run["expectation"][1:] - expected).max()))


def damped_problem(seed: int) -> dict:
    """One of the calibration's, with γ from 3e-4 to 0.3. Some get a sum for an observable, and some a schedule."""
    random, model = np.random.default_rng([seed, 3]), problem(seed)
    model["amplitude_damping"] = round(float(10 ** random.uniform(-3.5, -0.5)), 5)
    if random.random() < 0.2:
        model["observable"] = "mean Z"
    if "circuit" not in model and random.random() < 0.25:
        model["field_schedule"] = "1 - t/4"
    return model


def coverage(half: str, methods: list[str]) -> None:
    found: list[Judged] = []
    for seed in range(FIRST_SEED[half], FIRST_SEED[half] + PROBLEMS):
        model = damped_problem(seed)
        if make_config(**model, engine="exact").graph.size <= MOST_SITES:
            found += judged(model, methods, seed)
    for method, name in product(methods, QUANTITIES):
        runs = [run for run in found if (run.method, run.quantity) == (method, name)]
        show(half=half, method=method, quantity=name, **statistics(runs))


def extrapolations(half: str) -> None:
    """Exact runs at the scales 1, 2 and 3, and at the first two alone. Those that warn are judged apart."""
    found: dict[tuple[int, bool], list[Judged]] = {}
    for seed in range(FIRST_SEED[half], FIRST_SEED[half] + 2 * PROBLEMS):
        model = (damped_problem if seed % 2 else problem)(seed) | {"engine": "exact", "dtype": "float64"}
        model.setdefault("depolarizing", float(10 ** np.random.default_rng([seed, 4]).uniform(-3.5, -1.5)))
        if make_config(**model).graph.size > MOST_SITES_FOR_ZNE:
            continue
        runs = [mpisim.simulate(**model, **ON_ONE_CORE, noise_scale=scale) for scale in range(4)]
        for count in (2, 3):
            row = zero_noise(runs[: count + 1])[-1]
            errors = np.abs(row["value"] - row["noiseless"])
            own = Judged("zne", row["quantity"], seed, errors[1:], row["error"][1:])
            found.setdefault((count, bool(row["warning"])), []).append(own)
    for (count, has_warning), judged_runs in sorted(found.items()):
        show(half=half, scales=count, warning=has_warning, **statistics(judged_runs))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen, cases = parse(__doc__, ["aer", *METHODS, "zne", "fixing"])
    chosen_half = "fixing" if "fixing" in cases and "aer" not in cases else "held-out"
    if "aer" in cases:
        beside_aer(chosen.kind)
    if chosen_methods := [method for method in METHODS if method in cases]:
        coverage(chosen_half, chosen_methods)
    if "zne" in cases:
        extrapolations(chosen_half)
