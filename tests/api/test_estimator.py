"""mpisim.Estimator beside Qiskit's state vectors and density matrices, and beside closed forms on many qubits."""

import subprocess
import sys
from math import cos, exp, pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, library
from qiskit.circuit.random import random_circuit, random_clifford_circuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import (
    Clifford,
    DensityMatrix,
    Kraus,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    random_clifford,
    random_pauli_list,
    random_statevector,
    random_unitary,
)
from qiskit.transpiler import CouplingMap

import mpisim
from mpisim import Estimator, InputError
from mpisim.api.estimator import points, runs
from mpisim.api.estimator.pubs import fingerprint
from mpisim.model.catalogue import eagle
from tests.helpers import ENVIRONMENT

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::scipy.sparse.SparseEfficiencyWarning")

ISING = SparsePauliOp(["ZZII", "IZZI", "IIZZ"], [1.0, -0.5, 0.7])
LIBRARY = {
    "efficient_su2": lambda: library.efficient_su2(4),
    "real_amplitudes": lambda: library.real_amplitudes(4, entanglement="full"),
    "excitation_preserving": lambda: library.excitation_preserving(4, mode="fsim", reps=1),
    "pauli_two_design": lambda: library.pauli_two_design(4, seed=1),
    "n_local": lambda: library.n_local(4, ["ry", "p"], ["crx", "ccx"], "linear", reps=1),
    "qaoa_ansatz": lambda: library.qaoa_ansatz(ISING, reps=2),
    "zz_feature_map": lambda: library.zz_feature_map(4),
    "pauli_feature_map": lambda: library.pauli_feature_map(3, paulis=["y", "xz", "zzy"]),
    "evolution": lambda: library.PauliEvolutionGate(ISING, Parameter("t")),
    "quantum_volume": lambda: library.quantum_volume(4, seed=1),
    "grover_operator": lambda: library.grover_operator(library.PhaseOracleGate("a & ~b & c").definition),
    "phase_estimation": lambda: library.phase_estimation(3, library.RYGate(0.7).definition),
    "iqp": lambda: library.random_iqp(4, seed=1),
    "qft": lambda: library.QFTGate(5),
    "adder": lambda: library.ModularAdderGate(2),
    "mcx": lambda: library.MCXGate(4),
    "permutation": lambda: library.PermutationGate([2, 0, 3, 1]),
    "graph_state": lambda: library.GraphStateGate([[0, 1, 1], [1, 0, 1], [1, 1, 0]]),
    "diagonal": lambda: library.DiagonalGate(np.exp(1j * np.arange(8)).tolist()),
    "unitary": lambda: library.UnitaryGate(random_unitary(8, seed=1)),
    "state_preparation": lambda: library.StatePreparation(random_statevector(8, seed=1)),
    "clifford": lambda: random_clifford(4, seed=1),
}


def estimate(*pub, **settings):
    return Estimator(**settings).run([pub]).result()[0].data


def assert_within_bars(found, pub):
    """The slack is for Qiskit's own rounding."""
    wanted = StatevectorEstimator().run([pub[:3]]).result()[0].data.evs
    assert found.shape == found.evs.shape == found.stds.shape == wanted.shape
    assert (np.abs(found.evs - wanted) <= found.stds + 1e-13).all()
    assert (found.stds <= 1e-3).all()


def random_sum(qubits, seed, terms=4):
    weights = np.random.default_rng(seed).normal(size=terms)
    return SparsePauliOp(random_pauli_list(qubits, terms, seed=seed, phase=False), weights)


def on_qubits(qubits, *terms):
    return SparsePauliOp.from_sparse_list(terms, qubits)


def ghz(qubits, angle):
    """cos(angle/2)|0…0⟩ + sin(angle/2)|1…1⟩."""
    circuit = QuantumCircuit(qubits)
    circuit.ry(angle, 0)
    circuit.cx(range(qubits - 1), range(1, qubits))
    return circuit


@pytest.mark.parametrize("name", LIBRARY)
def test_qiskits_library_gives_the_values_of_its_state_vectors(name):
    made, random = LIBRARY[name](), np.random.default_rng(0)
    circuit = QuantumCircuit(made.num_qubits)
    for qubit in circuit.qubits:
        circuit.u(*random.uniform(0, 3, 3), qubit)
    circuit.compose(made, inplace=True)
    observables = [[random_sum(circuit.num_qubits, seed)] for seed in range(3)]
    pub = (circuit, observables, random.uniform(-3, 3, (2, circuit.num_parameters)))
    assert_within_bars(estimate(*pub), pub)


@pytest.mark.parametrize("settings", [{}, {"engine": "exact"}], ids=["vectors", "runs"])
@pytest.mark.parametrize(
    ("of_observables", "of_values"),
    [((), ()), ((3,), ()), ((), (3,)), ((3,), (3,)), ((2, 1), (1, 3)), ((2,), (3, 1)), ((2, 1, 2), (2, 1)), ((), (0,))],
)
def test_every_shape_of_pub_broadcasts_as_in_qiskit(of_observables, of_values, settings):
    circuit = library.real_amplitudes(3, reps=1)
    observables = np.empty(of_observables, object)
    for seed, place in enumerate(np.ndindex(of_observables)):
        observables[place] = random_sum(3, seed)
    pub = (circuit, observables.tolist(), np.random.default_rng(1).normal(size=(*of_values, 6)))
    assert_within_bars(estimate(*pub, **settings), pub)


def test_a_job_has_a_result_for_each_pub_in_any_of_qiskits_forms():
    theta = Parameter("θ")
    circuit = ghz(2, theta)
    circuit.metadata = {"mine": 1}
    pubs = [
        (circuit, "IZ", {theta: [0.3, 0.6]}),
        (circuit, {"XX": 2.0, "II": 1.5}, {"θ": pi / 2}, 0.1),
        EstimatorPub.coerce((circuit, [Pauli("-ZZ"), "II"], [1.0], 0.0)),
        (circuit, SparseObservable.from_list([("11", 1.0), ("+-", 4.0), ("rr", 8.0)]), [pi / 2]),
    ]
    estimator = Estimator(default_precision=0.02, seed=7)
    job = estimator.run(iter(pubs))
    assert isinstance(estimator, BaseEstimatorV2) and job.done() and job.in_final_state() and not job.running()
    for result, wanted in zip(job.result(), ([cos(0.3), cos(0.6)], 3.5, [-1, 1], 0.5), strict=True):
        assert result.data.evs == pytest.approx(wanted)
        assert result.metadata["circuit_metadata"] == {"mine": 1}
    assert [result.metadata["target_precision"] for result in job.result()] == [0.02, 0.1, 0.02, 0.02]
    for precision, target in ((None, 1e-3), (0, 1e-3), (1e-5, 1e-5)):
        assert Estimator().run(pubs[:1], precision=precision).result()[0].metadata["target_precision"] == target
    assert len(estimator.run([]).result()) == 0


@given(st.integers(0, 10**6), st.sampled_from([1, 1, 2, 3]), st.sampled_from([0, 3, 5]), st.integers(0, 12))
def test_light_cones_and_clifford_gates_change_no_value(seed, steps, few_qubits, cliffords):
    """With such low limits, the strings of one sum are shared out among vectors and a run."""
    circuit = random_circuit(6, 2, max_operands=2, seed=seed)
    circuit.compose(random_clifford_circuit(6, cliffords, seed=seed), inplace=True)
    circuit.compose(random_clifford_circuit(6, cliffords, seed=seed + 1), front=True, inplace=True)
    observable = on_qubits(6, ("Z", [0], 1.0), ("X", [3], -0.5), ("YZ", [4, 5], 2.0), ("", [], 0.25))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_PLAIN_QUBITS", "_FEW_QUBITS", "_MOST_QUBITS"):
            patch.setattr(points, name, few_qubits)
        found = estimate(circuit, observable, steps=steps)
    assert_within_bars(found, (circuit.repeat(steps), observable))


def test_a_transpiled_circuit_costs_only_its_own_qubits(monkeypatch):
    monkeypatch.setattr(runs, "run_alone", None)
    circuit, observable = library.efficient_su2(5, entanglement="full", reps=1), random_sum(5, 3)
    device = CouplingMap([pair for edge in eagle().edges for pair in (edge, edge[::-1])])
    basis = ["ecr", "rz", "sx", "x"]
    mapped = transpile(circuit, coupling_map=device, basis_gates=basis, optimization_level=1, seed_transpiler=1)
    angles = np.random.default_rng(0).normal(size=(2, circuit.num_parameters))
    found = estimate(mapped, observable.apply_layout(mapped.layout), angles)
    wanted = StatevectorEstimator().run([(circuit, observable, angles)]).result()[0].data.evs
    assert mapped.num_qubits == 127
    np.testing.assert_allclose(found.evs, wanted, atol=1e-10)


def test_a_shallow_circuit_on_many_qubits_is_exact_without_a_run(monkeypatch):
    """After one layer of ZZ on the state |+…+⟩, each bond of a qubit shrinks its X by the cosine."""
    monkeypatch.setattr(runs, "run_alone", None)
    circuit = QuantumCircuit(127)
    circuit.h(circuit.qubits)
    for a, b in eagle().edges:
        circuit.rzz(0.7, a, b)
    found = estimate(circuit, on_qubits(127, *(("X", [site], 1.0) for site in range(127))))
    assert abs(found.evs - sum(cos(0.7) ** len(sites) for sites in eagle().neighbours)) <= found.stds < 1e-11


def test_a_sum_whose_terms_have_cones_of_middling_size_gets_a_vector_for_each(monkeypatch):
    for name, qubits in (("_PLAIN_QUBITS", 0), ("_FEW_QUBITS", 2), ("_MOST_QUBITS", 5)):
        monkeypatch.setattr(points, name, qubits)
    monkeypatch.setattr(runs, "run_alone", None)
    circuit = QuantumCircuit(9)
    for _ in range(3):
        circuit.rx(0.6, range(9))
        circuit.rzz(0.9, range(8), range(1, 9))
    pub = (circuit, on_qubits(9, *(("Z", [site], site + 1.0) for site in range(9))))
    assert_within_bars(estimate(*pub), pub)


def test_a_chosen_gpu_makes_the_runs(emulated, here):
    pub = (ghz(3, 0.7), ["XXX", "IIZ"])
    assert_within_bars(estimate(*pub, engine="exact", device="gpu", output="kept.h5"), pub)
    assert mpisim.open_results("kept.h5")[-1].info["device"].startswith("gpu")


def test_runs_that_are_stopped_raise_and_carry_on_later(here):
    pub = (ghz(3, 0.7), "XXX")
    with pytest.raises(RuntimeError, match="stopped"):
        estimate(*pub, output="kept.h5", time_limit=1e-6, device="cpu")
    assert_within_bars(estimate(*pub, output="kept.h5", device="cpu"), pub)


def test_a_clifford_circuit_of_any_width_and_depth_needs_no_run(monkeypatch):
    monkeypatch.setattr(runs, "run_alone", None)
    circuit = random_clifford_circuit(60, 600, seed=1)
    stabilizers = Clifford(circuit).to_labels(mode="S")
    found = estimate(circuit, [*map(Pauli, stabilizers), *map(Pauli, Clifford(circuit).to_labels(mode="D"))])
    assert found.evs.tolist() == [1] * 60 + [0] * 60


@pytest.mark.slow
def test_ibms_kicked_ising_circuit_has_its_published_value():
    """That is from arXiv:2308.05077."""
    circuit = QuantumCircuit(127)
    for _ in range(5):
        circuit.rx(3 * pi / 8, circuit.qubits)
        circuit.rzz(-pi / 2, *zip(*eagle().edges))
    observable = on_qubits(127, ("XXXYYZZZZZ", [13, 29, 31, 9, 30, 8, 12, 17, 28, 32], 1))
    found = estimate(circuit, observable, device="cpu")
    assert abs(found.evs - 0.3174750564) <= found.stds <= 1e-3


@pytest.mark.slow
def test_a_wide_cone_is_refined_to_the_precision_of_the_whole_sum():
    circuit = ghz(40, 0.9)
    circuit.rz(0.02, circuit.qubits)
    observable = on_qubits(40, *(("Z", [site], 0.5) for site in range(40)), ("X" * 40, range(40), 3.0))
    found = estimate(circuit, observable, None, 1e-3, device="cpu")
    assert abs(found.evs - 3 * np.sin(0.9) * cos(0.8) - 20 * cos(0.9)) <= found.stds <= 1e-3


def test_a_missed_precision_warns_and_keeps_its_true_bar():
    circuit = library.efficient_su2(6, reps=3)
    pub = (circuit, ["IIZZII", "IIIIII"], np.random.default_rng(0).normal(size=circuit.num_parameters))
    wanted = StatevectorEstimator().run([pub]).result()[0].data.evs
    with pytest.warns(UserWarning, match="pub 0: 1 of 2 value.* miss the precision 0.001.* nothing was refined"):
        found = estimate(*pub, chi=4)
    assert 1e-3 < abs(found.evs[0] - wanted[0]) <= found.stds[0]
    with pytest.warns(UserWarning, match="miss the precision 1e-06.*effort") as caught:
        found = estimate(*pub, 1e-6, engine="dense", effort=0.01)
    assert abs(found.evs[0] - wanted[0]) <= found.stds[0] > 1e-6
    assert caught[0].filename == __file__


def test_a_run_that_cannot_measure_its_error_gets_the_observables_range_as_its_bar():
    circuit = library.efficient_su2(6, reps=4, entanglement="circular")
    pub = (circuit, {"IIZZII": 3.0}, np.random.default_rng(0).normal(size=circuit.num_parameters))
    with pytest.warns(UserWarning, match="miss the precision"):
        found = estimate(*pub, chi=1)
    assert found.stds == pytest.approx(3 + abs(found.evs))


def test_noise_acts_as_on_a_density_matrix():
    circuit, observable = random_circuit(3, 3, max_operands=2, seed=4), random_sum(3, 1, terms=12)
    depolarizing = Kraus([0.925**0.5 * np.eye(2), *(0.025**0.5 * Pauli(letter).to_matrix() for letter in "XYZ")])
    damping = Kraus([np.diag([1, 0.8**0.5]), np.array([[0, 0.2**0.5], [0, 0]])])
    state = DensityMatrix.from_label("000")
    for _ in range(2):
        state = state.evolve(circuit)
        for qubit in range(3):
            state = state.evolve(depolarizing, [qubit]).evolve(damping, [qubit])
    found = estimate(circuit, observable, None, 1e-9, depolarizing=0.1, amplitude_damping=0.2, steps=2)
    assert abs(found.evs - state.expectation_value(observable).real) <= found.stds <= 1e-9


def test_a_devices_gate_noise_acts_also_where_the_gate_does_not_matter():
    circuit = QuantumCircuit(50)
    circuit.cz(0, 1)
    circuit.cz(5, 6)
    found = estimate(circuit, on_qubits(50, ("Z", [0], 1.0)), lindblad="0.1 X0 X1 + 0.2 X5 X6 + 0.3 X8 X9 + 0.05 Y")
    assert abs(found.evs - exp(-2 * 0.15)) <= found.stds < 1e-5


def test_an_output_keeps_the_runs_and_a_second_call_reuses_them(here, capsys):
    pub = (ghz(3, Parameter("a")), [["IIZ"], ["XXX"], ["III"]], [[0.4], [1.1]])
    estimator = Estimator(output="kept.h5", overwrite=True, device="cpu")
    result = estimator.run([pub]).result()[0]
    assert_within_bars(result.data, pub)
    stored, rows = mpisim.open_results("kept.h5"), result.metadata["runs"]
    assert (stored["expectation"][rows[:2], 1] == result.data.evs[:2]).all() and (rows[2] == -1).all()
    assert stored[int(rows[1, 0])].config.observable == "X0 X1 X2"
    assert (estimator.run([pub]).result()[0].data.evs == result.data.evs).all()
    assert "4 run(s), 4 already done" in capsys.readouterr().err


def test_a_sweep_without_an_output_leaves_no_trace(here, capsys, monkeypatch):
    monkeypatch.setattr(runs, "MAX_OPERATOR_SITES", 2)
    monkeypatch.setattr(runs, "run_alone", None)
    monkeypatch.setattr("tempfile.tempdir", str(here))
    pub = (ghz(4, 0.4), ["IIIZ", "XXXX"])
    assert_within_bars(estimate(*pub, picture="schrodinger", engine="exact", device="cpu"), pub)
    with pytest.raises(InputError, match="fits no device"):
        estimate(pub[0], "XXXX", chi=4, memory_limit="100B", device="cpu")
    assert not list(here.iterdir())
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"grid": "2x2"}, "takes no grid"),
        ({"state": "+x"}, "starts from all qubits"),
        ({"observable": "Z0"}, "each pub brings its observables"),
        ({"depolarising": 0.1}, "did you mean depolarizing"),
        ({"dephasing": [0.1, 0.2]}, "takes one value"),
        ({"engine": "paul"}, "did you mean pauli"),
        ({"time_limit": "1h"}, "needs a results file"),
        ({"default_precision": -1}, "default_precision: must be at least 0"),
        ({"default_precision": 0.1, "target_error": 0.1}, "not both"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused_at_once(settings, cause):
    with pytest.raises(InputError, match=cause):
        Estimator(**settings)


def test_a_bad_pub_is_refused_before_any_run(monkeypatch):
    monkeypatch.setattr(runs, "run_alone", None)
    measured = QuantumCircuit(1, 1)
    measured.measure(0, 0)
    measured.x(0)
    for pub, cause in (
        ((measured, "Z"), "pub 1: .*comes after a measure"),
        ((ghz(2, Parameter("a")), "ZZ", [np.nan]), "pub 1: .*not a finite number"),
        ((ghz(2, Parameter("a")), "ZZ", {"b": 1.0}), "pub 1: .*cannot take these"),
        ((ghz(2, 1.0), "ZZ", None, np.nan), "pub 1: its precision is nan"),
        ((ghz(2, 1.0), "ZZZ"), "number of qubits"),
        ((ghz(30, 1.0), SparseObservable("0" * 30)), "pub 1: .*projectors.*over the limit"),
    ):
        with pytest.raises(ValueError, match=cause):
            Estimator(depolarizing=0.1).run([(ghz(2, 1.0), "ZZ"), pub])


def in_a_new_process(program):
    done = subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_small_circuits_need_no_compiler_file_or_mpi(here):
    program = """
import sys, mpisim
from qiskit.circuit.library import real_amplitudes
for qubits, settings in ((14, {}), (4, {"depolarizing": 0.1})):
    mpisim.Estimator(**settings).run([(real_amplitudes(qubits, reps=1), "X" * qubits, [0.3] * 2 * qubits)])
print(sorted({"numba", "h5py", "mpi4py"} & sys.modules.keys()))
"""
    assert in_a_new_process(program) == "[]\n"
    assert not list(here.iterdir())


def test_only_the_estimator_needs_qiskit():
    program = """
import sys
sys.modules["qiskit"] = None
from mpisim import *
try:
    from mpisim import Estimator
except ImportError as error:
    print(simulate.__name__, error)
"""
    assert in_a_new_process(program).startswith("simulate mpisim.Estimator needs Qiskit: install")


def test_pubs_are_told_apart_where_only_some_values_of_a_parameter_are_valid():
    def pub(qubit):
        circuit = QuantumCircuit(2)
        circuit.rx((2 * Parameter("x") + 1).arcsin(), qubit)
        return EstimatorPub.coerce((circuit, "ZZ", [-0.3]))

    assert fingerprint([pub(0)]) == fingerprint([pub(0)]) != fingerprint([pub(1)])
