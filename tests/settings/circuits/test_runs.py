"""Circuits through every engine, against Qiskit's states."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, SparsePauliOp, Statevector

from mpisim import open_results, simulate
from tests.helpers import sweep
from tests.settings.circuits.dense import HEADS

EXACTLY = {"chi": 256, "threshold": 1e-12, "dtype": "float64"}
ENGINES = ["auto", "dense", "pauli", "exact"]


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6), engine=st.sampled_from(ENGINES), picture=st.sampled_from(["heisenberg", "schrodinger"])
)
def test_random_circuits_match_qiskit(seed, engine, picture):
    circuit = random_circuit(4, 3, max_operands=3, seed=seed)
    observable = SparsePauliOp(["IZXI", "YIII", "ZIIZ"], [0.5, -1, 0.25])
    run = simulate(circuit=circuit, observable=observable, state="0+r1", engine=engine, picture=picture, **EXACTLY)
    expected = Statevector.from_label("1r+0").evolve(circuit).expectation_value(observable).real
    assert run["expectation"][1] == pytest.approx(expected, abs=1e-6)
    if picture == "heisenberg":
        unitary, start = Operator(circuit).data, observable.to_matrix()
        c = np.trace(unitary.conj().T @ start @ unitary @ start) / np.trace(start @ start)
        assert run["c"][1] == pytest.approx(c.real, abs=1e-6)


def hardware_like():
    inner = QuantumCircuit(2, name="mine")
    inner.ry(0.4, 0)
    inner.ecr(0, 1)
    circuit = QuantumCircuit(60)
    circuit.h([50, 52])
    circuit.append(inner.to_gate(), [52, 51])
    circuit.barrier()
    circuit.rzz(0.7, 50, 51)
    circuit.sxdg(51)
    circuit.cp(1.1, 51, 52, ctrl_state=0)
    circuit.rzz(0.7, 50, 51)
    return circuit


@pytest.mark.parametrize("engine", ["dense", "pauli", "exact"])
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_files_as_qiskit_writes_them(here, dumps, engine):
    circuit, small = hardware_like(), QuantumCircuit(3)
    for step in (step for step in circuit.data if step.name != "barrier"):
        small.append(step.operation, [circuit.find_bit(qubit).index - 50 for qubit in step.qubits])
    circuit.measure_all()
    (here / "c.qasm").write_text(dumps(circuit))
    method = f"--chi 64 --threshold 1e-9 --engine {engine}"
    assert sweep(f"--circuit c.qasm --steps 2 --observable 'X50 Y51 + Z52 + Z3' --state +z {method}") == 0
    (here / "c.qasm").unlink()
    (run,) = open_results("results.h5").select(circuit="c.qasm")
    expected = (
        Statevector.from_label("000").evolve(small).evolve(small).expectation_value(SparsePauliOp(["IYX", "ZII"]))
    )
    assert run["expectation"][2] == pytest.approx(expected.real + 1, abs=3e-5)
    assert run.config.graph.edges == ((50, 51), (51, 52))


@pytest.mark.filterwarnings("ignore:.*on a gate's lower qubit")
@pytest.mark.parametrize("picture", ["heisenberg", "schrodinger"])
@pytest.mark.parametrize("engine", ["dense", "pauli", "exact"])
def test_lindblad_noise_follows_each_two_qubit_gate(engine, picture):
    circuit, density = QuantumCircuit(3), DensityMatrix.from_label("+0r")
    for a, b in ((0, 1), (2, 1), (0, 1)):
        gate = QuantumCircuit(3)
        gate.rx(0.5, a)
        gate.cx(a, b)
        circuit.compose(gate, inplace=True)
        density = density.evolve(gate)
        generators = [("XZ", sorted((a, b)), 0.05), ("Y", [a], 0.02), ("Y", [b], 0.02), ("Z", [2], 0.1 * (a == 2))]
        for letters, sites, rate in generators:
            flip, p = SparsePauliOp.from_sparse_list([(letters, sites, 1)], 3).to_matrix(), (1 - np.exp(-2 * rate)) / 2
            density = density.evolve(Kraus([np.sqrt(1 - p) * np.eye(8), np.sqrt(p) * flip]))
    model = {
        "lindblad": "0.05 XZ + 0.02 Y + 0.1 Z2",
        "state": "r0+",
        "observable": "Z0 Z1 + X2 + Z1",
        "picture": picture,
    }
    run = simulate(circuit=circuit, engine=engine, **model, **EXACTLY)
    assert run["expectation"][1] == pytest.approx(density.expectation_value(SparsePauliOp(["IZZ", "XII", "IZI"])).real)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("h q[0]; reset q[0];", "c.qasm: line 4: reset on qubit 0"),
        ("".join(f"cx q[0], q[{n}];" for n in range(1, 11)), "--engine pauli"),
    ],
    ids=["by the reader", "by the engine"],
)
def test_a_sweep_refuses_a_circuit_that_cannot_run(here, capsys, body, message):
    (here / "c.qasm").write_text(HEADS[2] + "qreg q[12];\n" + body)
    assert sweep("--circuit c.qasm --chi 4") == 2
    assert message in capsys.readouterr().err
