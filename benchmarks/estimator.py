"""mpisim.Estimator beside Aer's in a variational loop, and on IBM's 127-qubit kicked Ising circuit.

It needs qiskit-aer. Times are the process's CPU time, so set OMP_NUM_THREADS=1 to keep Aer's threads from spinning.
The exact values are those of T. Begušić, J. Gray and G. K.-L. Chan, arXiv:2308.05077.
"""

import time
from math import pi

import numpy as np
from common import parse, show
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import BaseEstimatorV2
from qiskit.quantum_info import SparsePauliOp

import mpisim
from mpisim.model.catalogue import eagle

CALLS, QUBITS = 200, 8
MOST_RATIO = 3
EXACT = {pi / 4: -0.0128408955, 3 * pi / 8: 0.3174750564, 15 * pi / 32: 0.9303109906}
WEIGHT_10 = ("XXXYYZZZZZ", [13, 29, 31, 9, 30, 8, 12, 17, 28, 32], 1)


def descend(estimator: BaseEstimatorV2, ansatz: QuantumCircuit) -> tuple[float, float]:
    """A random search for the Ising chain's ground state, with one call for each trial. Returns energy and time."""
    terms = [("ZZ", [site, site + 1], -1) for site in range(QUBITS - 1)] + [("X", [site], -1) for site in range(QUBITS)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, QUBITS)
    random = np.random.default_rng(0)
    angles, lowest = random.uniform(-1, 1, ansatz.num_parameters), np.inf
    start = time.process_time()
    for _ in range(CALLS):
        trial = angles + random.normal(0, 0.1, len(angles))
        energy = float(estimator.run([(ansatz, hamiltonian, trial)]).result()[0].data.evs)
        if energy < lowest:
            angles, lowest = trial, energy
    return lowest, time.process_time() - start


def loop() -> None:
    from qiskit_aer.primitives import EstimatorV2

    for ansatz in (real_amplitudes(QUBITS, reps=1), efficient_su2(QUBITS, reps=3), efficient_su2(QUBITS, reps=10)):
        energy, seconds = descend(mpisim.Estimator(), ansatz)
        aers_energy, aers_seconds = descend(EstimatorV2(), ansatz)
        show(
            case=f"{ansatz.name}, {ansatz.size()} gates",
            mpisim_s=seconds,
            aer_s=aers_seconds,
            ratio=seconds / aers_seconds,
            at_most=MOST_RATIO,
            difference=energy - aers_energy,
        )


def kicked_ising(steps: int) -> QuantumCircuit:
    circuit, theta = QuantumCircuit(127), Parameter("theta")
    for _ in range(steps):
        circuit.rx(theta, circuit.qubits)
        for a, b in eagle().edges:
            circuit.rzz(-pi / 2, a, b)
    return circuit


def ibm() -> None:
    observable = SparsePauliOp.from_sparse_list([WEIGHT_10], 127)
    for theta, exact in EXACT.items():
        start = time.process_time()
        data = mpisim.Estimator().run([(kicked_ising(5), observable, [theta])]).result()[0].data
        value, seconds = float(data.evs), time.process_time() - start
        show(case=f"θ = {theta:.4f}", evs=f"{value:.6f}", stds=float(data.stds), error=value - exact, cpu_s=seconds)

    start = time.process_time()
    mean_z = SparsePauliOp.from_sparse_list([("Z", [qubit], 1 / 127) for qubit in range(127)], 127)
    data = mpisim.Estimator().run([(kicked_ising(5), mean_z, [pi / 4])]).result()[0].data
    show(case="mean Z", evs=f"{float(data.evs):.6f}", stds=float(data.stds), cpu_s=time.process_time() - start)


if __name__ == "__main__":
    CASES = {"loop": loop, "ibm": ibm}
    for case in parse(__doc__, list(CASES))[1]:
        CASES[case]()
