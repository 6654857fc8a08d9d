"""Turns uses of gates into rotations. Each gate is expanded once for each choice of angles and modifiers.

Elementary gates and definitions need no Qiskit. It is asked for the other standard gates, and for modifiers.
"""

from collections.abc import Callable, Sequence
from math import remainder, tau
from typing import Any, NamedTuple

from mpisim.common.errors import InputError
from mpisim.model.dynamics import END_OF_GATE
from mpisim.model.paulis import Term
from mpisim.settings.circuits.findings import Findings
from mpisim.settings.circuits.qasm.gates import Angles, Gate, Use
from mpisim.settings.circuits.qasm.syntax import PlacedError
from mpisim.settings.circuits.rotations import ELEMENTARY, check_count, elementary_steps, moved, named


class Piece(NamedTuple):
    steps: list[Term]  # on the qubits 0, 1 and so on
    gates: int  # that count towards the limit


class Expansion:
    def __init__(self, findings: Findings, doubt: Callable[[str, str, int], None]) -> None:
        self._findings = findings
        self._doubt = doubt
        self._pieces: dict[tuple[Gate, str], Piece] = {}

    def steps(self, uses: list[Use]) -> list[Term]:
        return self._joined(uses, range(0), marks_gates=True).steps

    def _joined(self, uses: list[Use], sites: Sequence[int], marks_gates: bool) -> Piece:
        """`sites` are where a definition is being used, for the sake of messages."""
        pieces = []
        gates = 0
        for use in uses:
            try:
                pieces.append(self._piece(use, [sites[qubit] for qubit in use.qubits] if sites else use.qubits))
                gates += pieces[-1].gates
                check_count(gates)
            except InputError as error:
                if sites or isinstance(error, PlacedError):
                    raise
                raise PlacedError(error, use.offset) from None
        steps = []
        for use, piece in zip(uses, pieces):
            steps += moved(piece.steps, use.qubits)
            if marks_gates and len(use.qubits) == 2:
                steps.append(Term(0.0, END_OF_GATE, use.qubits))
        return Piece(steps, max(1, gates))

    def _piece(self, use: Use, sites: Sequence[int]) -> Piece:
        key = use.gate, repr((use.angles, use.modifiers))  # as text, 0.0 and -0.0 stay apart
        if key not in self._pieces:
            self._pieces[key] = self._new_piece(use, sites)
        return self._pieces[key]

    def _new_piece(self, use: Use, sites: Sequence[int]) -> Piece:
        gate = use.gate
        if gate.standard in ELEMENTARY and not use.modifiers:
            return Piece(elementary_steps(gate.standard, use.angles, range(gate.qubits)), 1)
        if gate.body and not use.modifiers:
            inner = gate.body(use.angles)
            if gate.is_own and gate.qubits == 2 and sum(len(part.qubits) == 2 for part in inner) > 1:
                self._findings.bundle = self._findings.bundle or gate.name
            return self._joined(inner, sites, marks_gates=gate.qubits > 2)
        if not (gate.standard or gate.body or gate.matrix is not None):
            raise InputError(f"{named(gate.name, sites)} has no definition in terms of gates")
        from mpisim.settings.circuits.objects import gate_steps

        steps, gates = gate_steps(self._in_qiskit(use, shows_phase=False), Findings())
        return Piece(steps, gates if len(sites) > 2 else 1)

    def _in_qiskit(self, use: Use, shows_phase: bool) -> Any:
        """`shows_phase` says that a control or a fractional power further out makes the global phase matter."""
        from mpisim.settings.circuits import modifiers

        shows_phase |= any(kind.endswith("ctrl") or value % 1 for kind, value in use.modifiers)
        if shows_phase and not _has_one_phase(use.gate.name if use.gate.standard else "", use.angles):
            self._doubt("phase", _TWO_PHASES.format(name=use.gate.name), use.offset)
        gate = self._unmodified(use.gate, use.angles, shows_phase)
        for kind, value in reversed(use.modifiers):
            if kind == "inv":
                gate = gate.inverse()
            elif kind == "pow":
                gate = modifiers.power(gate, value, lambda topic, text: self._doubt(topic, text, use.offset))
            else:
                gate = modifiers.controlled(gate, int(value), 2 ** int(value) - 1 if kind == "ctrl" else 0)
        return gate

    def _unmodified(self, gate: Gate, angles: Angles, shows_phase: bool) -> Any:
        from qiskit.circuit.library import UnitaryGate

        from mpisim.settings.circuits.modifiers import defined_gate
        from mpisim.settings.circuits.objects import standard_gate

        if gate.standard:
            return standard_gate(gate.standard, angles)
        if gate.matrix is not None:
            return UnitaryGate(gate.matrix)
        if gate.body is None:
            raise InputError(f"{gate.name} has no definition in terms of gates")
        body = [(self._in_qiskit(use, shows_phase), list(map(int, use.qubits))) for use in gate.body(angles)]
        return defined_gate(gate.name, gate.qubits, body)


_TWO_PHASES = (
    "under a control or a fractional power the global phase of {name} matters, and programs differ on it. It is read "
    "as in Qiskit and Braket, with a real first entry; the OpenQASM 3 standard has another phase. To be sure, write "
    "it with rz, ry and gphase"
)


def _has_one_phase(name: str, angles: Angles) -> bool:
    """The standard's U is Qiskit's times exp(iθ/2), and its u2 and u3 are Qiskit's times exp(-i(φ + λ)/2)."""
    if name not in ("U", "u2", "u3"):
        return True
    difference = angles[0] if name == "U" else angles[-2] + angles[-1]
    return abs(remainder(difference / 2, tau)) < 1e-12
