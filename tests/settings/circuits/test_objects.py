"""Qiskit's circuit objects, against Qiskit's matrices."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, Parameter, PowerModifier
from qiskit.circuit.library import (
    CCXGate,
    CUGate,
    PauliEvolutionGate,
    PermutationGate,
    PhaseGate,
    StatePreparation,
    SwapGate,
    UnitaryGate,
)
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford, random_pauli_list
from scipy.linalg import expm

from mpisim import InputError
from mpisim.settings.circuits import read_circuit
from tests.settings.circuits.dense import distance, unitary


def own_gate(name, qubits=1):
    gate = Gate(name, qubits, [])
    gate.definition = QuantumCircuit(qubits, global_phase=0.3)
    gate.definition.ry(0.4, range(qubits))
    return gate


def holding(operation):
    circuit = QuantumCircuit(4)
    circuit.append(operation, [2, 0, 3, 1][: operation.num_qubits])
    return circuit


OPERATIONS = {
    "permutation": PermutationGate([2, 0, 3, 1]),
    "permutation of two": PermutationGate([1, 0]),
    "clifford": random_clifford(3, seed=4),
    "inverse of a clifford": AnnotatedOperation(random_clifford(3, seed=5), InverseModifier()),
    "open control": SwapGate().control(2, ctrl_state=1, annotated=True),
    "controlled permutation": AnnotatedOperation(PermutationGate([1, 2, 0]), ControlModifier(1)),
    "root": AnnotatedOperation(CCXGate(), PowerModifier(0.5)),
    "root past the cut": AnnotatedOperation(PhaseGate(5), [PowerModifier(0.5), ControlModifier(2)]),
    "inverse of controlled cu": AnnotatedOperation(CUGate(1, 2, 3, 4), [ControlModifier(1), InverseModifier()]),
    "own x, controlled": AnnotatedOperation(own_gate("x"), ControlModifier(2)),
    "own initialize": own_gate("initialize"),
    "own reset": own_gate("reset", 2),
    "evolution of two": PauliEvolutionGate(SparsePauliOp(["ZZ", "XI"]), 0.7),
    "short evolution": PauliEvolutionGate(SparsePauliOp(["ZZ", "XI", "YY"], [1, 0.5, 0.2]), 1e-5),
    "commuting evolution": PauliEvolutionGate(SparsePauliOp(["ZZI", "XXX", "IZZ"]), 0.7),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_has_qiskits_matrix(name):
    circuit = holding(OPERATIONS[name])
    stored = read_circuit(circuit)
    assert distance(unitary(stored), Operator(circuit).reverse_qargs().data) < 1e-9
    assert not stored.doubts


def test_an_evolution_of_terms_that_do_not_commute_is_its_synthesis_and_says_so():
    gate = PauliEvolutionGate(SparsePauliOp(["ZZI", "IXI", "IZZ"]), 0.7)
    stored = read_circuit(holding(gate))
    assert distance(unitary(stored), Operator(holding(gate).decompose()).reverse_qargs().data) < 1e-12
    assert "do not commute" in stored.doubts[0]
    assert "do not commute" in read_circuit(holding(AnnotatedOperation(gate, ControlModifier(1)))).doubts[0]


def read_alone(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits[::-1])  # so that its matrix has Qiskit's order
    return read_circuit(circuit)


def near_the_identity(qubits, seed):
    random = np.random.default_rng(seed)
    generator = SparsePauliOp(random_pauli_list(qubits, 4, seed=random, phase=False), random.normal(size=4))
    return expm(-1j * 10 ** random.uniform(-8, -5) * generator.to_matrix())


def assert_deviates_as_noted(found, wanted, stored):
    phase = np.exp(1j * np.angle(np.vdot(found, wanted)))
    assert np.linalg.norm(phase * found - wanted, 2) <= stored.inexactness + 1e-13 < 1e-5


@pytest.mark.parametrize("seed", [0, 10, 15, 36, 50, 52, 85, 110])
def test_a_matrix_near_a_special_one_is_decomposed_rightly(seed):
    """For some of these, Qiskit 2.6 raises, loses digits, or gives the gates of quite another matrix."""
    matrix = near_the_identity(3, seed) @ Operator(CCXGate()).data
    stored = read_alone(UnitaryGate(matrix))
    assert_deviates_as_noted(unitary(stored), matrix, stored)

    small = near_the_identity(1, seed)
    stored = read_alone(UnitaryGate(small).control(1, ctrl_state=0, annotated=False))
    assert_deviates_as_noted(unitary(stored), np.kron(small, np.diag([1, 0])) + np.diag([0, 1, 0, 1]), stored)


@pytest.mark.parametrize("seed", [0, 3, 5, 15, 37, 71])
def test_a_state_with_tiny_amplitudes_is_prepared_rightly(seed):
    amplitudes = near_the_identity(3, seed)[:, 0]
    stored = read_alone(StatePreparation(amplitudes))
    assert_deviates_as_noted(unitary(stored)[:, 0], amplitudes, stored)
    stored = read_alone(StatePreparation(amplitudes).inverse())
    assert_deviates_as_noted(unitary(stored)[0].conj(), amplitudes, stored)


def test_a_matrix_that_no_gates_give_is_refused():
    with pytest.raises(InputError, match="unitary on qubit 2, 1, 0: Qiskit finds no gates"):
        read_alone(UnitaryGate(np.diag([1, 1, 1, 1, 1, 1, 1, 0.9]), check_input=False))


def test_a_loop_is_unrolled_with_its_counter():
    circuit = QuantumCircuit(1)
    with circuit.for_loop([1, 4]) as counter:
        circuit.rx(counter / 2, 0)
    assert read_circuit(circuit).text == "1 X0:0.5 X0:2.0"


def test_nested_loops_past_the_limit_are_refused():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(600)), circuit.for_loop(range(400)):
        circuit.x(0)
    with pytest.raises(InputError, match="limit of 200,000 gates"):
        read_circuit(circuit)


@pytest.mark.parametrize(
    ("operation", "cause"),
    [
        (PhaseGate(Parameter("φ")), "p on qubit 2 has the unbound parameter φ"),
        (AnnotatedOperation(PhaseGate(Parameter("φ")), ControlModifier(2)), "unbound parameter φ"),
        (Gate("magic", 2, []), "magic on qubit 2, 0 has no definition"),
    ],
)
def test_refusals(operation, cause):
    with pytest.raises(InputError, match=cause):
        read_circuit(holding(operation))
