"""A circuit together with a run's state, steps, observable and noise."""

from math import cos, exp

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from mpisim import InputError, simulate
from mpisim.request.configure import one_run
from tests.settings.circuits.dense import HEADS

EXACT = {"engine": "exact", "state": "+z", "observable": "Z0"}


@pytest.fixture
def file(tmp_path):
    def write(body):
        (tmp_path / "c.qasm").write_text(HEADS[2] + "qreg q[2];\ncreg c[2];\n" + body)
        return tmp_path / "c.qasm"

    return write


def notices(circuit, **settings):
    return " ".join(one_run({"circuit": circuit} | EXACT | settings).doubts)


def value(circuit, notice, **settings):
    with pytest.warns(UserWarning, match=notice):
        return simulate(circuit=circuit, **EXACT | settings)["expectation"][-1]


@pytest.mark.parametrize("state", ["+z", "0+"])
def test_a_reset_at_the_start_is_dropped_from_zero(file, state):
    assert value(file("reset q[0]; ry(0.9) q;"), "resets at its start", state=state) == pytest.approx(cos(0.9))


@pytest.mark.parametrize("settings", [{"state": "+x"}, {"state": "10"}, {"state": None}, {"steps": 2}], ids=str)
def test_any_other_reset_is_refused(file, settings):
    with pytest.raises(InputError, match="reset on qubit 0 cannot be run"):
        notices(file("reset q[0]; ry(0.9) q;"), **settings)


def test_qiskits_initialize_is_a_reset_and_gates():
    circuit = QuantumCircuit(1)
    circuit.initialize([0.6, 0.8])
    assert value(circuit, "resets at its start") == pytest.approx(0.6**2 - 0.8**2)
    with pytest.raises(InputError, match="reset on qubit 0"):
        notices(circuit, state="-z")


def test_measurements_between_repeats_get_a_notice(file):
    circuit = file("ry(0.5) q; measure q -> c;")
    assert value(circuit, "no measurement between", steps=2) == pytest.approx(cos(1))
    assert not notices(circuit)
    assert not notices(file("ry(0.5) q;"), steps=2)


def test_a_two_qubit_definition_gets_one_dose_of_noise(file):
    bundled = file("gate twice a, b { cz a, b; cz a, b; } twice q[0], q[1];")
    assert value(bundled, "twice gets one dose", lindblad="0.1 X") == pytest.approx(exp(-0.2))
    assert not notices(bundled)
    assert not notices(file("swap q[0], q[1]; cz q[0], q[1];"), lindblad="0.1 X")


def test_the_first_letter_of_noise_is_on_the_lower_qubit(file):
    descending = file("cz q[1], q[0];")
    assert value(descending, "X of XZ on a gate's lower qubit", lindblad="0.1 XZ") == pytest.approx(exp(-0.2))
    assert not notices(descending, lindblad="0.1 XZ + 0.1 ZX + 0.2 YY + 0.1 X")
    assert not notices(file("cz q[0], q[1];"), lindblad="0.1 XZ")


def test_an_observable_must_follow_the_layout_of_a_transpiled_circuit():
    circuit, z1 = QuantumCircuit(2), SparsePauliOp("ZI")
    circuit.ry(0.3, 0)
    circuit.ry(1.1, 1)
    placed = transpile(circuit, coupling_map=CouplingMap.from_line(4), initial_layout=[3, 2])
    with pytest.raises(InputError, match="apply_layout"):
        notices(placed, observable=z1)
    assert not notices(placed, observable=z1.apply_layout(placed.layout))
    assert value(placed, "original qubits on 3, 2", observable="Z2") == pytest.approx(cos(1.1))
    swapped = transpile(circuit, coupling_map=CouplingMap.from_line(2), initial_layout=[1, 0])
    assert "apply_layout" in notices(swapped, observable=z1)
    assert "the observable has 1 qubits, and the circuit has 2" in notices(circuit, observable=SparsePauliOp("Z"))
