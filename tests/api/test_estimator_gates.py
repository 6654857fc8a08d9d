"""The Estimator's bar covers the gates that it can run only as an approximation."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Parameter, PowerModifier, library
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_pauli_list,
)
from qiskit.synthesis import LieTrotter, MatrixExponential, QDrift, SuzukiTrotter
from scipy.linalg import expm

from mpisim import Estimator
from mpisim.api.estimator import runs
from tests.api.test_estimator import assert_within_bars, estimate

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::scipy.sparse.SparseEfficiencyWarning")


def test_an_evolution_that_is_run_as_its_synthesis_warns_once():
    circuit = QuantumCircuit(3)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["XXI", "IZZ", "YII"]), Parameter("t")), range(3))
    with pytest.warns(UserWarning, match="do not commute|miss the precision") as caught:
        found = estimate(circuit, "IZI", [[0.5], [1.0]])
    assert ["do not commute" in str(warning.message) for warning in caught] == [True, False]
    assert "miss the precision" in str(caught[1].message)
    decomposed = (circuit.decompose(), "IZI", [[0.5], [1.0]])
    assert_within_bars(estimate(*decomposed), decomposed)
    assert found.evs == pytest.approx(estimate(*decomposed).evs)


@pytest.mark.parametrize(
    ("labels", "synthesis", "modifiers", "widest"),
    [
        (["XXI", "IZZ", "YII"], LieTrotter(), [], 0.1),
        (["XXI", "IZZ", "YII"], SuzukiTrotter(4, reps=3), [], 1e-6),
        (["XXI", "IZZ", "YII"], MatrixExponential(), [], 1e-6),
        (["XXI", "IZZ", "YII", "III"], LieTrotter(reps=4), [ControlModifier(1), PowerModifier(5)], 0.2),
        (["XXI", "IZZ", "YII"], LieTrotter(), [PowerModifier(0.5)], 2.001),
        (["ZZI", "IZZ", "XXX"], QDrift(seed=1), [], 2.001),
        (["X" * 9, "Z" * 9], LieTrotter(), [], 2.001),
    ],
)
def test_the_bar_of_a_synthesis_reaches_the_exact_evolution(labels, synthesis, modifiers, widest, recwarn):
    hamiltonian = SparsePauliOp(labels)
    gate = library.PauliEvolutionGate(hamiltonian, 0.15, synthesis=synthesis)
    exact = library.UnitaryGate(expm(-0.15j * hamiltonian.to_matrix()))
    if modifiers:
        gate, exact = AnnotatedOperation(gate, modifiers), AnnotatedOperation(exact, modifiers)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.u(1.0, 0.4, 0.0, circuit.qubits)
    state = Statevector(circuit).evolve(Operator(exact))
    circuit.append(gate, circuit.qubits)
    strings = list(random_pauli_list(gate.num_qubits, 40, seed=1, phase=False))
    found = estimate(circuit, strings)
    assert (np.abs(found.evs - [state.expectation_value(string).real for string in strings]) <= found.stds).all()
    assert found.stds.max() <= widest
    assert any("as its synthesis" in str(caught.message) for caught in recwarn) != isinstance(
        synthesis, MatrixExponential
    )


def test_a_run_is_not_refined_in_vain_for_an_error_of_the_gates(monkeypatch, recwarn):
    targets, run_alone = [], runs.run_alone
    monkeypatch.setattr(runs, "run_alone", lambda run, *rest: targets.append(run.target_error) or run_alone(run, *rest))
    circuit = QuantumCircuit(3)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["XXI", "IZZ"]), 0.5), range(3))
    assert estimate(circuit, "IZI", dephasing=0.1).stds > 0.1
    assert targets == [1e-3]


@pytest.mark.parametrize("kind", ["evolution", "evolution with a parameter", "matrix"])
@pytest.mark.parametrize("control_state", [0, 1])
def test_the_bar_of_a_controlled_circuit_covers_the_gates_inside_it(kind, control_state, recwarn):
    hamiltonian, time = SparsePauliOp(["XXI", "IZZ", "ZII"], [1, 1, 0.3]), Parameter("t")
    if kind == "matrix":
        small_turn = expm(-1j * SparsePauliOp(["XX", "ZZ"], [1e-5, 2e-5]).to_matrix())
        gate, exact = library.UnitaryGate(small_turn), library.UnitaryGate(small_turn)
    else:
        gate = library.PauliEvolutionGate(hamiltonian, time if "parameter" in kind else 0.7)
        exact = library.UnitaryGate(expm(-0.7j * hamiltonian.to_matrix()))
    inner = QuantumCircuit(gate.num_qubits)
    inner.append(gate, inner.qubits)
    circuit = QuantumCircuit(gate.num_qubits + 1)
    circuit.ry(0.4 + 2 * control_state, 0)
    state = Statevector(circuit).evolve(Operator(AnnotatedOperation(exact, ControlModifier(1, control_state))))
    circuit.append(inner.to_gate().control(1, ctrl_state=control_state, annotated=False), circuit.qubits)
    observable = SparsePauliOp("XYI" if kind == "matrix" else "ZIII")
    data = Estimator().run([(circuit, observable, [0.7] * circuit.num_parameters)]).result()[0].data
    assert abs(data.evs - state.expectation_value(observable).real) <= data.stds
    assert any("as its synthesis" in str(caught.message) for caught in recwarn) == (kind != "matrix")
