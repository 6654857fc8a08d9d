"""Values for the parameters of a circuit, from flags, sweep files and Python."""

from math import cos, pi

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Pauli, Statevector

from mpisim import InputError, open_results, run_sweep, simulate
from mpisim.request.configure import expand, make_config
from mpisim.run.labels import labels
from mpisim.settings.circuits.parameters import parse_parameters, spelled_parameters
from mpisim.settings.sweep_spec import read_sweep
from tests.helpers import sweep

HEAD = 'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q;'
TURN = HEAD + "input float theta; input angle phi; ry(theta) q[0]; rx(phi) q[1]; cx q[0], q[1];"
EXACT = {"state": "+z", "observable": "Z1", "engine": "exact", "dtype": "float64"}


@given(st.dictionaries(st.sampled_from(["a", "B", "θ[10]", "ϕ", "$x y$"]), st.floats(-1e6, 1e6)))
def test_values_are_stored_exactly(values):
    assert parse_parameters(spelled_parameters(values)) == values


@pytest.mark.parametrize("text", ["b=pi/2:a=−1", " a = -1 : b = pi / 2 ", "a=-1,b=π/2", "a=-1 b=pi/2", "a=-1; b=pi/2;"])
def test_each_spelling_is_one_setting(text):
    assert spelled_parameters(text) == spelled_parameters({"a": -1, "b": pi / 2})


def test_a_sweep_over_parameters_resumes_and_is_told_apart(here, capsys):
    (here / "turn.qasm").write_text(TURN)
    flags = "--circuit turn.qasm --state +z --observable Z1 --engine exact --parameters theta=1:phi=pi/3"
    assert sweep(f"{flags} theta=0.25:phi=0") == 0
    assert sweep(f"{flags} phi=0:theta=2") == 0
    printed = capsys.readouterr()
    assert "1 already done" in printed.err and "differs" not in printed.err
    results = open_results("results.h5")
    assert results["expectation"][:, 1] == pytest.approx([cos(1) / 2, cos(0.25), cos(2)], abs=1e-6)
    assert labels([run.config for run in results])[0] == "turn.qasm state=+z phi=1.047:theta=1 exact"
    assert [run.index for run in results.select(parameters="phi=0", circuit="turn.qasm")] == [1, 2]
    assert results.to_pandas().parameters.iloc[-1] == "phi=0.0:theta=2.0"

    (here / "turn.qasm").write_text(TURN + "x q[1];")
    assert sweep(flags) == 0
    assert "differs from what 1 stored run(s)" in capsys.readouterr().err
    assert [run.index for run in open_results("results.h5").select(circuit="turn.qasm", parameters="theta=1")] == [3, 0]


def test_a_label_keeps_the_parameters_that_tell_runs_apart():
    def labelled(*last):
        values = ({"θ": [1, 2, 3, one]} for one in last)
        return labels([make_config(circuit=real_amplitudes(2, reps=1), parameters=one, chi=2) for one in values])

    assert labelled(0.5, 0.25) == ["RealAmplitudes χ=2 θ[3]=0.5", "RealAmplitudes χ=2 θ[3]=0.25"]
    assert labelled(0.5, 0.500001)[1].endswith("θ[3]=0.500001")


def test_a_sweep_file_takes_texts_and_tables(here):
    (here / "turn.qasm").write_text(TURN)
    runs = (
        '[[run]]\nparameters = ["theta=1:phi=0", {theta = 2, phi = "pi"}]\n[[run]]\nparameters = {theta = 3, phi = 0}'
    )
    (here / "sweep.toml").write_text(f'circuit = "turn.qasm"\nchi = 2\n{runs}')
    configs = expand(read_sweep(here / "sweep.toml", {})[0]).configs
    assert [parse_parameters(config.parameters)["theta"] for config in configs] == [1, 2, 3]


def test_a_qiskit_circuit_takes_names_parameters_and_vectors(here):
    circuit, angles = real_amplitudes(2, reps=1), [0.3, -1.0, 2.0, 0.7]
    wanted = Statevector(circuit.assign_parameters(angles)).expectation_value(Pauli("ZI"))
    forms = [dict(zip(circuit.parameters, angles)), {circuit.parameters[0].vector: angles}, {"θ": angles}]
    results = run_sweep(circuit=circuit, parameters=[*forms, {"θ": [0, 0, 0, 0]}], device="cpu", **EXACT)
    assert results["expectation"][:, 1] == pytest.approx([wanted, 1])
    assert len(results.select(circuit=circuit)) == 2
    assert not results.select(circuit=circuit.reverse_bits(), parameters="θ[0]=0.3")

    (here / "exported.qasm").write_text(qasm3.dumps(circuit))
    exported = {f"_θ_{index}_": angle for index, angle in enumerate(angles)}
    assert simulate(circuit="exported.qasm", parameters=exported, **EXACT).expectation[1] == pytest.approx(wanted)


def test_an_input_may_count_a_loop_or_be_an_array(here):
    body = "input uint n; input array[float[64], 2] a; input float unused; for int i in [1:n] { rx(a[0] + a[-1]) q; }"
    (here / "loop.qasm").write_text(HEAD + body)
    run = simulate(circuit="loop.qasm", parameters={"n": 3, "a": [0.1, 0.3]}, **EXACT)
    assert run.expectation[1] == pytest.approx(cos(1.2))


def turn():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("theta"), 0)
    circuit.rx(Parameter("phi"), 1)
    return circuit


@pytest.mark.parametrize("is_a_file", [True, False])
@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        (None, "ry on qubit 0 has the unbound parameter theta; give it a value in --parameters"),
        ("theta=1", "rx on qubit 1 has the unbound parameter phi"),
        ("Thet=1:phi=0", "no parameter Thet, only .*; did you mean theta"),
        ("theta=1:phi=0:gamma=2", "no parameter gamma"),
        ("theta=1:theta=2", "theta is given twice"),
        ("theta=0,5:phi=0", "write a decimal with a point"),
        ("theta=nan:phi=0", "theta: 'nan' is not a finite number"),
        ("0.1", "is not name=value"),
        (0.1, "has no name"),
        ({"theta": [1, 2], "phi": 0}, "theta is one number; to sweep it"),
    ],
)
def test_wrong_parameters_are_refused(here, is_a_file, parameters, cause):
    (here / "turn.qasm").write_text(TURN)
    with pytest.raises(InputError, match=cause):
        make_config(circuit="turn.qasm" if is_a_file else turn(), parameters=parameters, chi=2)


@pytest.mark.parametrize(
    ("declaration", "parameters", "cause"),
    [
        ("", "a=1", "has no parameters"),
        ("input int a;", "a=1.5", "type int, and cannot be 1.5"),
        ("input bool a;", "a=2", "type bool"),
        ("input bit[2] a;", "a=1", "must be a real number"),
        ("input array[float, 2] a;", "a=1", "is an array"),
        ("input array[float, 2] a;", {"a": [1, 2, 3]}, r"each of a\[0\] to \[1\]"),
    ],
)
def test_a_value_must_fit_its_input(here, declaration, parameters, cause):
    (here / "c.qasm").write_text(HEAD + declaration)
    with pytest.raises(InputError, match=cause):
        make_config(circuit="c.qasm", parameters=parameters, chi=2)


def test_parameters_need_a_circuit_that_can_take_them():
    divided = QuantumCircuit(1)
    divided.rx(1 / Parameter("a"), 0)
    for model, cause in (
        ({"grid": "2x2"}, "those of a circuit"),
        ({"circuit": QuantumCircuit(1)}, "has no parameters"),
        ({"circuit": divided}, "cannot take these values"),
    ):
        with pytest.raises(InputError, match=cause):
            make_config(parameters="a=0", chi=2, **model)
