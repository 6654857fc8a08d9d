"""The exact engine beside qsim, on the same gates and cores, in single precision. It needs `pip install qsimcirq`.

mpisim gives all three spins of every site after every layer, and qsim one value at the end. The two take turns, and
qsim counts with the best of its sizes of fused gates.
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cirq
import numpy as np
import qsimcirq
from common import THREADS, parse, show

import mpisim
from mpisim.request.configure import make_config

ROWS, COLUMNS, SITE, REPEATS = 4, 6, 9, 3
QUBITS = cirq.LineQubit.range(ROWS * COLUMNS)
FOLDER = tempfile.TemporaryDirectory()
COMMON = {"state": "+z", "observable": f"Z{SITE}", "engine": "exact", "picture": "schrodinger"}


def quench() -> tuple[dict, cirq.Circuit]:
    """Ten layers at the critical field."""
    settings = {"grid": f"{ROWS}x{COLUMNS}", "coupling": 1, "field": 3.044382, "dt": 0.04, "steps": 10}
    layer = []
    for gate in make_config(**settings, **COMMON).problem.circuit.gates:
        pauli = {(1, 1): cirq.XX, (3,): cirq.Z}[tuple(pauli for _, pauli in gate.paulis)]
        layer.append(pauli(*(QUBITS[site] for site, _ in gate.paulis)) ** (gate.angle / np.pi))
    return settings, cirq.Circuit(layer * 10)


def random_circuit() -> tuple[dict, cirq.Circuit]:
    """Twenty cycles of a random gate on each qubit, and then CZ on one of the four sets of bonds."""
    random, grid = np.random.default_rng(0), np.arange(len(QUBITS)).reshape(ROWS, COLUMNS)
    bond_sets = [
        list(zip(sites[start:-1:2].ravel(), sites[start + 1 :: 2].ravel()))
        for start in (0, 1)
        for sites in (grid, grid.T)
    ]
    lines, gates = ['OPENQASM 2.0; include "qelib1.inc";', f"qreg q[{len(QUBITS)}];"], []
    for cycle in range(20):
        for site, qubit in enumerate(QUBITS):
            tilt, turn = random.uniform(-1, 1, 2)
            lines.append(f"ry({tilt}) q[{site}]; rz({3 * turn}) q[{site}];")
            gates += [cirq.ry(tilt)(qubit), cirq.rz(3 * turn)(qubit)]
        for a, b in bond_sets[cycle % 4]:
            lines.append(f"cz q[{a}], q[{b}];")
            gates.append(cirq.CZ(QUBITS[a], QUBITS[b]))
    path = Path(FOLDER.name, "random.qasm")
    path.write_text("\n".join(lines))
    return {"circuit": str(path)}, cirq.Circuit(gates)


def on_qsim(circuit: cirq.Circuit, fused_size: int) -> float:
    simulator = qsimcirq.QSimSimulator(qsimcirq.QSimOptions(max_fused_gate_size=fused_size, cpu_threads=THREADS))
    return simulator.simulate_expectation_values(circuit, cirq.Z(QUBITS[SITE]))[0].real


def on_mpisim(settings: dict) -> float:
    return mpisim.simulate(**settings, **COMMON, device="cpu", threads=THREADS)["expectation"][-1]


def timed(action: Callable[[], float]) -> tuple[float, float, float]:
    """Its wall time, its processor time and its value."""
    wall, processor = time.perf_counter(), time.process_time()
    value = action()
    return time.perf_counter() - wall, time.process_time() - processor, value


def main() -> None:
    cases = {"quench": quench, "random": random_circuit}
    _, chosen = parse(__doc__, list(cases))
    warnings.simplefilter("ignore")
    mpisim.simulate("2x7", steps=1, **COMMON)  # loads the kernels
    for name in chosen:
        settings, circuit = cases[name]()
        actions = [partial(on_mpisim, settings), *(partial(on_qsim, circuit, size) for size in (3, 4))]
        ours, *theirs = np.median([[timed(action) for action in actions] for _ in range(REPEATS)], axis=0)
        wall, processor, _ = np.min(theirs, axis=0)
        times = {"seconds": ours[0], "qsim_seconds": wall, "cpu_seconds": ours[1], "qsim_cpu_seconds": processor}
        show(case=name, **times, ratio=ours[0] / wall, difference=abs(ours[2] - theirs[0][2]))


if __name__ == "__main__":
    main()
