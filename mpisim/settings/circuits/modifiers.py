"""Inverses, powers and controls of a Qiskit gate, which Qiskit works out."""

from collections.abc import Callable, Iterable, Sequence
from math import pi
from typing import Any

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Operator

from mpisim.common.errors import InputError
from mpisim.settings.circuits.rotations import check_count
from mpisim.settings.limits import MAX_MAGNITUDE

_WIDEST_MATRIX = 7  # qubits; a power is taken of the gate's matrix, which then needs 4ⁿ gates


def defined_gate(name: str, qubits: int, body: Iterable[tuple[Any, Sequence[int]]], phase: float = 0.0) -> Gate:
    """Qiskit controls a gate by its name, so a user's gate gets a name that no standard gate has."""
    definition = QuantumCircuit(qubits, global_phase=phase)
    for operation, sites in body:
        if operation.name == "global_phase":
            definition.global_phase += operation.params[0]
        else:
            definition.append(operation, list(sites), copy=False)
    gate = Gate(f"defined_{name}", qubits, [])
    gate.definition = definition
    return gate


def controlled(gate: Gate, controls: int, state: int) -> Gate:
    """The gate acts if the controls, which come first, spell the binary number `state`."""
    if gate.name == "global_phase":
        gate = QuantumCircuit(global_phase=gate.params[0]).to_gate()
    if gate.name == "cu":
        return _controlled_cu(gate, controls, state)
    return gate.control(controls, ctrl_state=state, annotated=False)


def _controlled_cu(gate: Gate, controls: int, state: int) -> Gate:
    """Qiskit's inverse of a controlled cu loses the fourth angle, so only its definition is kept."""
    closed = gate.control(controls, annotated=False).definition
    flips = [(XGate(), [control]) for control in range(controls) if not state >> control & 1]
    steps = [(step.operation, [closed.find_bit(qubit).index for qubit in step.qubits]) for step in closed.data]
    return defined_gate("cu", closed.num_qubits, [*flips, *steps, *flips], closed.global_phase)


def power(gate: Gate, exponent: float, doubt: Callable[[str, str], None]) -> Gate:
    if abs(exponent) > MAX_MAGNITUDE:
        raise InputError(f"a gate has the power {exponent:g}; the limit is {MAX_MAGNITUDE:g}")
    if gate.name == "global_phase":
        return type(gate)(exponent * gate.params[0])
    if gate.num_qubits > _WIDEST_MATRIX:
        return _repeated(gate, exponent)
    raised = gate.power(exponent)
    if exponent % 1 and _is_past_the_cut(gate):
        doubt(
            "power",
            f"the power {exponent:g} of {gate.name} has two readings at so large an angle. The angle is multiplied "
            "by it, as in Qiskit; the principal power of the gate's matrix differs",
        )
    return raised


def _is_past_the_cut(gate: Gate) -> bool:
    """Whether a rotation has turned the phase of an eigenvalue out of (-π, π]."""
    if gate.name == "unitary" or not gate.params or np.abs(gate.params).max() < pi:
        return False
    return not np.allclose(Operator(gate.power(0.5)).data, Operator(gate).power(0.5).data)


def _repeated(gate: Gate, exponent: float) -> Gate:
    if exponent % 1:
        raise InputError(f"a fractional power of a gate on {gate.num_qubits} qubits; the limit is {_WIDEST_MATRIX}")
    count = abs(int(exponent))
    check_count(count)
    factor = gate if exponent > 0 else gate.inverse()
    return defined_gate("power", gate.num_qubits, [(factor, range(gate.num_qubits))] * count)
