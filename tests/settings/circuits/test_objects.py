"""Qiskit's circuit objects, against Qiskit's matrices."""

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, Parameter, PowerModifier
from qiskit.circuit.library import CCXGate, CUGate, PauliEvolutionGate, PermutationGate, PhaseGate, SwapGate
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford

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
