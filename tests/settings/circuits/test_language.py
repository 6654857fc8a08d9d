"""What OpenQASM's statements mean, what is refused and on which line, and what gets a notice."""

import subprocess
import sys
from math import pi

import pytest

from mpisim import InputError
from mpisim.settings.circuits import read_circuit
from mpisim.settings.circuits.findings import Findings
from tests.helpers import ENVIRONMENT
from tests.settings.circuits.dense import HEADS, read

REGISTERS = {2: "qreg q[5];\ncreg c[5];\n", 3: "qubit[5] q;\nbit[5] c;\n"}


def program(folder, version, body):
    """The body starts on line 5."""
    return read(folder, HEADS[version] + REGISTERS[version] + body)


def short(value):
    return str(value)[:40]


@pytest.mark.parametrize(
    ("body", "steps"),
    [
        ("gate g(z, a) b { rx(z) b; ry(a) b; } g(0.25, 2) q[1];", "X1:0.25 Y1:2.0"),
        ("gate g(t) a { rx(t/2) a; } g(1) q[0];", "X0:0.5"),
        ("rx(1) q[3:-1];", "X3:1.0 X4:1.0"),
        ("rx(1) q[2:-1:0];", "X2:1.0 X1:1.0 X0:1.0"),
        ("rx(1) q[-1:-3:0]; ry(1) q[:1]; rz(1) q[4:];", "X4:1.0 X1:1.0 Y0:1.0 Y1:1.0 Z4:1.0"),
        ("rx(1) q[{4, -5}];", "X4:1.0 X0:1.0"),
        ("let r = q[3:4] ++ q[0]; rx(1) r[1:2];", "X4:1.0 X0:1.0"),
        ("qubit[2] r; rzz(1) q[0:1], r;", "ZZ0,5:1.0 N0,5 ZZ1,6:1.0 N1,6"),
        ("qubit r; rzz(1) r, q[0:1];", "ZZ5,0:1.0 N5,0 ZZ5,1:1.0 N5,1"),
        ("for int i in {0, 1} rx(1) q[0];\nrx(1) q[0];", "X0:1.0 X0:1.0 X0:1.0"),
        ("for uint i in [4:-2:1] { rx(i) q[i]; }", "X4:4.0 X2:2.0"),
        ("for int i in [0:1] for int j in [i:1] rx(1 + i) q[j];", "X0:1.0 X1:1.0 X1:2.0"),
        ("for float t in {0.5, 1} rx(t/2) q[0];", "X0:0.25 X0:0.5"),
        ("for int i in [0:99999] { if (i == 0) continue; if (i > 1) break; rx(1) q[i]; }", "X1:1.0"),
        ("for int i in [0:1] { if (i % 2 == 0) rx(1) q[i]; else ry(1) q[i]; }", "X0:1.0 Y1:1.0"),
        ("int n = 0; while (n < 2) { n += 1; rx(n) q[0]; }", "X0:1.0 X0:2.0"),
        ("float t = 1; { float t = 2; rx(t) q[0]; } rx(t) q[0];", "X0:2.0 X0:1.0"),
        ("const int n = 5; const float t = sqrt(4); gate g a { rx(t) a; } g q[n/2];", "X2:2.0"),
        ("array[float[64], 2, 2] t = {{1, 2}, {3, 4}}; rx(t[1, 0]) q[sizeof(t)];", "X2:3.0"),
        ("def f(qubit[2] r, float t) { rx(t/2) r[1]; return; x r; } f(q[2:3], 1);", "X3:0.5"),
        ("gate g a { for int i in [1:2] rx(i) a; } g q[3];", "X3:1.0 X3:2.0"),
        ("duration d = 5ns; delay[d] q; barrier; box[1us] { rx(1) q[0]; } end; x q;", "X0:1.0"),
        ("@note anything; {\nrx(1) /* ; */ q[0]; // ry(1) q[0];\nrx(1) /* ; */ q[1];", "X0:1.0 X1:1.0"),
        ("gate h a { rx(1) a; } h q[0]; bit b = measure q[0]; c[1:2] = measure q[1:2];", "X0:1.0"),
        ("gate initialize a { rx(1) a; } initialize q[0];", "X0:1.0"),
        ("rx(−1)\xa0q[0];", "X0:-1.0"),
    ],
    ids=short,
)
def test_statements(tmp_path, body, steps):
    stored = program(tmp_path, 3, body)
    assert stored.text.partition(" ")[2] == steps
    assert not stored.doubts


@pytest.mark.parametrize(
    ("version", "expression", "value"),
    [
        (2, "1/2*pi", pi / 2),
        (2, "-2^2 + 2^-1 + 2^3^0", -1.5),
        (2, "ln(exp(2))*cos(0) - 1 - .5e0", 0.5),
        (3, "-2**2 + 2**-1 + 8/4/2", -2.5),
        (3, "τ - arccos(-1) + log(euler)", pi + 1),
        (3, "float(1)/4 + 0x10 + 0b11 + 1_0 + mod(7, 4) + floor(2.5) + pow(2, 2) + int(7/2)", 41.25),
    ],
)
def test_angles(tmp_path, version, expression, value):
    stored = program(tmp_path, version, f"rx({expression}) q[0];")
    assert [step.weight for step in stored.steps()] == pytest.approx([value])
    assert not stored.doubts


def test_a_loop_is_not_refused_for_gates_that_it_never_reaches(tmp_path):
    body = "const int n = 1000; for int i in [1:300] { int n = 0; for int j in [1:n] x q[0]; }"
    body += "for int i in [1:300] for int j in [1:1000] { if (j > 1) break; rx(1) q[0]; }"
    assert program(tmp_path, 3, body).text == "5" + " X0:1.0" * 300


def test_words_of_openqasm_3_are_free_in_2(tmp_path):
    body = "qreg input[1]; opaque delay(t) a; gate box(end) a { rx(end) a; } delay(5) input; box(1) input; gphase(2);"
    assert program(tmp_path, 2, body).text == "6 X5:1.0"


def test_physical_qubits_keep_their_numbers(tmp_path):
    assert read(tmp_path, HEADS[3] + "rx(1) $3; barrier $5;").text == "6 X3:1.0"


def test_the_stored_text_names_runs_and_so_stays_as_it_is(tmp_path):
    stored = program(tmp_path, 2, "gate g(t) a, b { u3(t, 0, 1) a; rzz(0) a, b; } g(2) q[3], q[1]; cz q[0], q[1];")
    quarter = repr(pi / 2)
    assert stored.text == f"5 Z3:1.0 Y3:2.0 ZZ3,1:0.0 N3,1 Z0:{quarter} Z1:{quarter} ZZ0,1:-{quarter} N0,1"


@pytest.mark.parametrize(
    ("body", "notice", "steps"),
    [
        ("rx(3/2) q[0];", "3/2 is 1. For 1.5, write 3.0/2", "X0:1.0"),
        ("const float t = 1/2*pi;\nrx(t) q[0];", "1/2 is 0", ""),
        ("for int i in [3:3] rx(i/2) q[0];", "3/2 is 1", "X0:1.0"),
        ("int t = 1.5; rx(t) q[0];", "holds 1.5 as 1", "X0:1.0"),
        ("angle t = -pi; rx(t/pi) q[0];", "holds -3.14159265 as 3.14159265", "X0:1.0"),
        ("rx(1) q[4:5];", "includes both of its ends", "X4:1.0"),
        ("pow(0.5) @ p(4) q[0];", "two readings", "Z0:2.0"),
        ("pragma vendor.noise 0.1\nrx(1) q[0];", "is ignored", "X0:1.0"),
    ],
    ids=short,
)
def test_notices(tmp_path, body, notice, steps):
    stored = program(tmp_path, 3, body)
    (doubt,) = stored.doubts
    assert doubt.startswith("line 5: ") and notice in doubt
    assert stored.text.partition(" ")[2] == steps


def test_the_phase_of_u_gets_a_notice_only_where_it_shows(tmp_path):
    definition = "gate g(t) a { U(t, 0, 1) a; }\n"
    assert "global phase of U" in program(tmp_path, 3, definition + "ctrl @ g(1) q[0], q[1];").doubts[0]
    assert not program(tmp_path, 3, definition + "ctrl @ g(0) q[0], q[1]; inv @ g(1) q[0];").doubts


DOUBLINGS = "gate g0 a { }" + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(40)) + "g40 q[0];"
NESTING = "gate g0 a { x a; }" + "".join(f"gate g{n + 1} a {{ g{n} a; }}" for n in range(60))


@pytest.mark.parametrize(
    ("version", "body", "cause"),
    [
        (2, "h q[0]; reset q[0];", "reset on qubit 0 comes after a gate"),
        (2, "measure q[0] -> c[0]; if (c == 1) x q[1];", "puts x under a classical condition"),
        (3, "bool b = c[0]; while (!b) x q[1];", "puts x under a classical condition"),
        (3, "c[0] = measure q[0]; h q[0];", "h on qubit 0 comes after a measure"),
        (3, "input float[64] theta; rx(2*theta) q[2];", "rx on qubit 2 has the unbound parameter theta"),
        (2, "opaque magic a; gate g a { magic a; } g q[3];", "magic on qubit 3 has no definition"),
        (2, 'include "other.inc";', "no included file is opened"),
        (3, "#pragma braket noise bit_flip(0.1) q[0]", "noise in a file cannot be run"),
        (3, "#pragma braket unitary([[1, 1], [0, 1]]) q[0]", "no unitary"),
        (3, "defcal x $0 { }", "describes pulses"),
        (3, "H q[0];", "no gate named H has been defined; did you mean h?"),
        (3, "gate g a { g a; }", "no gate named g"),
        (3, "gate g a { } gate g a { }", "defined twice"),
        (3, "gate g a { x q[0]; } g q[1];", "q is not declared here"),
        (3, "qubit q;", "q is declared twice"),
        (3, "rx(0.5 q[1];", "expected ',' or ')' before 'q'"),
        (2, "h q[0]\n\nh q[1];", "expected ';' before 'h'"),
        (3, "for int i in [0:1] {\nx q;", "never closed"),
        (2, "rx(0,5) q[1];", "takes 1 angle(s), not 2; write a decimal with a point"),
        (3, "ctrl @ x q[1];", "acts on 2 qubit(s), not 1"),
        (2, "cx q[1], q[1];", "uses a qubit twice"),
        (2, "x q[5];", "q[5] does not exist"),
        (3, "x q[3:1];", "slice of q is empty"),
        (3, "x q[0.5];", "expected a whole number"),
        (3, "cx q[0:1], q[2:4];", "registers of different sizes"),
        (3, "rx(2^2) q;", "write a power with **"),
        (3, "rx(sqrt(-1)) q;", "sqrt(-1) has no value"),
        (2, "rx(1/0) q;", "has no value"),
        (3, "rx(9**9**9) q;", "has no value"),
        (2, "rx(1e7) q;", "the limit is 1e+06"),
        (3, "pow(1e18) @ h q;", "the limit is 1e+06"),
        (3, "const int n = 1; n = 2;", "cannot be assigned to"),
        (2, "qreg r[999999999];", "limit of 10,000 qubits"),
        (2, DOUBLINGS, "expands to more than the limit"),
        (3, NESTING, "limit of 50 levels"),
        (3, "for int i in [0:100000000000000000000] { }", "more than the limit"),
        (3, "for int i in [1:600] { for int j in [1:400] { rx(i*j) q[0]; } }", "limit of 200,000 gates"),
        (3, "for int i in [1:700] for int j in [1:i] x q[0];", "limit of 200,000 gates"),
        (2, "qreg r[2000];" + "x r;" * 101, "limit of 200,000 gates"),
        (3, "for int i in [1:14000] ccx q[0], q[1], q[2];", "limit of 200,000 gates"),
        (3, "while (true) { }", "more than the limit"),
    ],
    ids=short,
)
def test_a_refusal_names_the_line_and_the_cause(tmp_path, version, body, cause):
    with pytest.raises(InputError) as refusal:
        program(tmp_path, version, "x q[4];\n/* two\nlines */ x q[4];\n" + body)
    assert str(refusal.value).startswith("c.qasm: line 8: ")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("// nothing\n", "holds no circuit"),
        ("OPENQASM 4.0;", "the version 2.0 or 3.0"),
        ("qubit q; x $1;", "are mixed"),
        ("x $10000;", "limit of 10,000 qubits"),
        ("qubit q; rx(" + "(" * 5000, "nested too deeply"),
        ("qubit q; def f(qubit a) { f(a); } f(q);", "nested too deeply"),
        ("qubit q;" + "x q;" * 200_001, "limit of 200,000 gates"),
    ],
    ids=short,
)
def test_refusals_of_a_whole_file(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows(tmp_path, encoding):
    (tmp_path / "c.qasm").write_bytes((HEADS[3] + "qubit q;\nrx(π) q;\n").replace("\n", "\r\n").encode(encoding))
    assert read_circuit(tmp_path / "c.qasm").text == f"1 X0:{pi!r}"


def test_without_qiskit_elementary_gates_are_read_and_others_say_what_to_install(tmp_path):
    (tmp_path / "a.qasm").write_text("qubit q; rx(1) q;")
    (tmp_path / "b.qasm").write_text("qubit[2] q; swap q[0], q[1];")
    script = "import sys; sys.modules['qiskit'] = None; from mpisim.settings.circuits import read_circuit as read;"
    script += "print(read('a.qasm').text); read('b.qasm')"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.stdout == "1 X0:1.0\n"
    assert "install mpisim's circuits extra" in done.stderr


@pytest.mark.parametrize(
    "loop",
    [
        "while (true) { x q[0]; }",
        "int i = 0; while (i < 200001) { x q[0]; i += 1; }",
        "for int i in [1:500] for int j in [1:401] if (j > i) x q[0]; else y q[0];",
        "for int i in [1:500] for int j in [1:900] if (j > i) x q[0];",
        "def f(qubit a) { x a; y a; } for int i in [1:100001] f(q[0]);",
    ],
    ids=short,
)
def test_a_long_loop_is_refused_before_it_is_run(tmp_path, monkeypatch, loop):
    gates = []
    monkeypatch.setattr(Findings, "gate", lambda self, name, sites: gates.append(name))
    with pytest.raises(InputError, match="more than the limit"):
        program(tmp_path, 3, loop)
    assert len(gates) < 20


@pytest.mark.parametrize(
    "loop",
    [
        "int i = 0; while (i < 1000000) { x q[0]; i += 50000; }",
        "int i = 0; while (i < 1000000) { x q[0]; i += 1; if (i == 20) break; }",
        "int i = 0; int n = 1000000; while (i < n) { x q[0]; i += 1; if (i == 20) n = 0; }",
        "int i = 0; while (i < 1000000 * int(i != 20)) { x q[0]; i += 1; }",
        "for int i in [1:20] if (i > 0) x q[0]; else for int j in [1:150000] y q[0];",
    ],
    ids=short,
)
def test_a_loop_that_only_looks_long_is_run(tmp_path, loop):
    assert len(list(program(tmp_path, 3, loop).steps())) == 20
