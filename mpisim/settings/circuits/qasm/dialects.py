"""The gates that programs write without defining them. No included file is ever opened."""

import ast
import re

import numpy as np

from mpisim.common.errors import InputError
from mpisim.settings.circuits.qasm.expressions import ExpressionParser
from mpisim.settings.circuits.qasm.gates import Gate
from mpisim.settings.circuits.qasm.syntax import Call
from mpisim.settings.circuits.qasm.tokens import Tokens

# Qiskit's standard gates, by their counts of angles and qubits. They hold all of stdgates.inc and qelib1.inc.
_SHAPES = {
    (0, 1): "id x y z h s sdg t tdg sx sxdg",
    (1, 1): "rx ry rz p u1",
    (2, 1): "u2 r",
    (3, 1): "u u3",
    (0, 2): "cx cy cz ch cs csdg csx swap iswap ecr dcx",
    (1, 2): "crx cry crz cp cu1 rxx ryy rzz rzx",
    (3, 2): "cu3",
    (4, 2): "cu",
    (0, 3): "ccx ccz cswap rccx",
    (0, 4): "c3x c3sqrtx rc3x",
    (0, 5): "c4x",
    (1, 0): "gphase",
}
_IN_QISKIT = {"gphase": "global_phase", "c3sqrtx": "c3sx", "rc3x": "rcccx"}
_ALIASES = {"U": "u", "CX": "cx", "phase": "p", "cphase": "cp"}

STANDARD = {
    name: Gate(name, angles, qubits, standard=_IN_QISKIT.get(name, name))
    for (angles, qubits), names in _SHAPES.items()
    for name in names.split()
}
STANDARD |= {alias: Gate(alias, STANDARD[name].angles, STANDARD[name].qubits, name) for alias, name in _ALIASES.items()}

_WAITS = "gate u0(cycles) a {} gate delay(time) a {}"

_QUANTINUUM = """
gate Rz(angle) a { rz(angle) a; }
gate U1q(angle, axis) a { rz(-axis) a; rx(angle) a; rz(axis) a; }
gate ZZ a, b { rzz(pi/2) a, b; }
gate RZZ(angle) a, b { rzz(angle) a, b; }
gate Rxxyyzz(xx, yy, zz) a, b { rxx(xx) a, b; ryy(yy) a, b; rzz(zz) a, b; }
gate sleep(time) a {}
"""

# Under a control a gate's global phase shows, so each of these has the phase of Braket's matrix.
_BRAKET = """
gate i a {}
gate si a { sdg a; }
gate ti a { tdg a; }
gate v a { sx a; }
gate vi a { sxdg a; }
gate cnot a, b { cx a, b; }
gate cv a, b { csx a, b; }
gate ccnot a, b, c { ccx a, b, c; }
gate phaseshift(angle) a { p(angle) a; }
gate cphaseshift(angle) a, b { cp(angle) a, b; }
gate cphaseshift00(angle) a, b { x a; x b; cp(angle) a, b; x a; x b; }
gate cphaseshift01(angle) a, b { x a; cp(angle) a, b; x a; }
gate cphaseshift10(angle) a, b { x b; cp(angle) a, b; x b; }
gate xx(angle) a, b { rxx(angle) a, b; }
gate yy(angle) a, b { ryy(angle) a, b; }
gate zz(angle) a, b { rzz(angle) a, b; }
gate xy(angle) a, b { rxx(-angle/2) a, b; ryy(-angle/2) a, b; }
gate pswap(angle) a, b { gphase(angle/2); rzz(angle) a, b; swap a, b; }
gate prx(angle, axis) a { rz(-axis) a; rx(angle) a; rz(axis) a; }
gate gpi(axis) a { rz(-axis) a; x a; rz(axis) a; }
gate gpi2(axis) a { prx(pi/2, axis) a; }
gate ms(first, second, angle) a, b { rz(-first) a; rz(-second) b; rxx(angle) a, b; rz(first) a; rz(second) b; }
"""

_INCLUDED = {"stdgates.inc": "", "qelib1.inc": "", "hqslib1.inc": _QUANTINUUM, "hqslib1_dev.inc": _QUANTINUUM}


def further_definitions(version: int, included: list[str]) -> str:
    """The gates beyond STANDARD, in OpenQASM. Braket includes no file, and others give its names other meanings."""
    if version == 2:
        return _WAITS + "".join({_INCLUDED.get(file, "") for file in included})
    return "" if included else _BRAKET


def check_included(file: str) -> None:
    if file not in _INCLUDED:
        known = ", ".join(_INCLUDED)
        raise InputError(
            f"{file[:60]!r} cannot be read as OpenQASM, since no included file is opened. Copy its definitions into "
            f"the circuit's file; only those of {known} are known"
        )


def braket_unitary(pragma: str) -> tuple[Gate, Call]:
    """Reads `#pragma braket unitary([[0, 1], [1, 0]]) q[0]`."""
    entries, _, operands = pragma.split("//")[0].partition("(")[2].rpartition(")")
    try:
        matrix = np.array(ast.literal_eval(re.sub(r"\s*im", "j", entries.strip())), dtype=complex)
        qubits = ExpressionParser(Tokens(operands + ";"), version=3).listed(";")
    except (ValueError, SyntaxError, TypeError):
        raise InputError("the matrix or the qubits of this unitary cannot be read") from None
    size = 2 ** len(qubits)
    if matrix.shape != (size, size) or not np.allclose(matrix @ matrix.conj().T, np.eye(size), atol=1e-5):
        raise InputError(f"this matrix is no unitary on {len(qubits)} qubit(s)")
    left, _, right = np.linalg.svd(matrix)  # their product is the nearest unitary, should digits have been rounded
    gate = Gate("unitary", 0, len(qubits), matrix=left @ right)
    return gate, Call(gate.name, (), qubits[::-1])  # in Braket the first qubit is the highest bit
