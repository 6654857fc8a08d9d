"""Checks Qiskit's decomposition of a gate against what the gate stands for.

A *deviation* bounds what the decomposition changes in the expectation of a Pauli string. It is twice the distance
between the two matrices. Near a matrix of a special form, Qiskit's numerical decompositions lose digits, fail, or are
wrong altogether. A detour over a random gate avoids such forms.
"""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlledGate, ControlModifier, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, StatePreparation, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector, random_unitary
from qiskit.synthesis import LieTrotter, MatrixExponential, SuzukiTrotter, TwoQubitWeylDecomposition

from mpisim.common.errors import InputError
from mpisim.settings.circuits.findings import WIDEST_DEVIATION

CLOSE = 1e-6  # a decomposition that deviates by no more is kept
USABLE = 1e-4  # beyond this it is refused. Qiskit's rounding of small angles stays below
_WIDEST_EVOLUTION = 8  # qubits, whose matrix is quick to make
_AXIS_OF = dict(zip("X+-YrlZ01", "XXXYYYZZZ"))  # a SparseObservable also has projectors


class Decomposition(NamedTuple):
    circuit: QuantumCircuit
    deviation: float


def from_small_matrix(matrix: np.ndarray) -> QuantumCircuit:
    """Qiskit's usual synthesis rounds a two-qubit gate to a simpler one nearby, and so drops small angles."""
    circuit = UnitaryGate(matrix).definition
    if len(matrix) == 4 and np.abs(Operator(circuit).data - matrix).max() > 1e-10:
        return TwoQubitWeylDecomposition(matrix, fidelity=None).circuit()
    return circuit


def checked(gate: Any) -> Decomposition | None:
    """The decomposition of a gate that is given by a matrix or by amplitudes. Any other gate gives None."""
    if isinstance(gate, UnitaryGate):
        return _of_matrix(gate, gate.to_matrix())
    if isinstance(gate, ControlledGate) and gate.name.startswith("c-unitary"):  # others are not made from a matrix
        controls = ControlModifier(gate.num_ctrl_qubits, gate.ctrl_state)
        return _of_matrix(gate, Operator(AnnotatedOperation(gate.base_gate, controls)).data)
    if isinstance(gate, StatePreparation) and len(gate.params) == 2**gate.num_qubits:  # and not a label or a number
        return _of_state(gate, np.array(gate.params, complex))
    return None


def _of_matrix(gate: Any, matrix: np.ndarray) -> Decomposition:
    def detour() -> QuantumCircuit:
        turn = random_unitary(len(matrix), seed=0).data
        return UnitaryGate(turn).definition.compose(UnitaryGate(matrix @ turn.conj().T).definition)

    return _closest(lambda: gate.definition, detour, lambda circuit: _deviation(circuit, matrix))


def _of_state(gate: StatePreparation, amplitudes: np.ndarray) -> Decomposition:
    def directed(circuit: QuantumCircuit) -> QuantumCircuit:
        return circuit.inverse() if gate._inverse else circuit

    def detour() -> QuantumCircuit:
        turns = QuantumCircuit(gate.num_qubits)
        for qubit, angles in enumerate(np.random.default_rng(0).uniform(1, 2, (gate.num_qubits, 3))):
            turns.u(*angles, qubit)
        turned = StatePreparation(Statevector(amplitudes).evolve(turns), normalize=True)
        return directed(turned.definition.compose(turns.inverse()))

    def deviation(circuit: QuantumCircuit) -> float:
        made = Statevector(directed(circuit)).data
        phase = np.exp(1j * np.angle(np.vdot(made, amplitudes)))
        return 2 * float(np.linalg.norm(phase * made - amplitudes))

    return _closest(lambda: gate.definition, detour, deviation)


def _closest(
    usual: Callable[[], QuantumCircuit],
    detour: Callable[[], QuantumCircuit],
    deviation: Callable[[QuantumCircuit], float],
) -> Decomposition:
    best = Decomposition(QuantumCircuit(), inf)
    for decompose in (usual, detour):
        with suppress(ValueError, QiskitError):
            circuit = decompose()
            best = min(best, Decomposition(circuit, deviation(circuit)), key=lambda found: found.deviation)
        if best.deviation <= CLOSE:
            break
    if best.deviation > USABLE:
        raise InputError("Qiskit finds no gates that give its numbers; are they those of a unitary matrix or a state?")
    return best


def _deviation(circuit: QuantumCircuit, matrix: np.ndarray) -> float:
    return 2 * float(np.linalg.norm(Operator(circuit).data - matrix, 2))


def trotter_deviation(gate: PauliEvolutionGate) -> float:
    """The deviation of its synthesis from exp(-iHt). A wide or unbound gate gets the largest that there can be."""
    operators = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    is_product_formula = isinstance(gate.synthesis, LieTrotter | SuzukiTrotter)
    if isinstance(gate.synthesis, MatrixExponential) or (is_product_formula and _terms_commute(operators)):
        return 0.0
    if gate.num_qubits > _WIDEST_EVOLUTION or gate.is_parameterized():
        return WIDEST_DEVIATION
    energies, states = np.linalg.eigh(sum(map(_matrix, operators)))
    exact = (states * np.exp(-1j * float(gate.time) * energies)) @ states.conj().T
    return _deviation(gate.definition, exact)


def _matrix(operator: SparsePauliOp | SparseObservable) -> Any:
    if isinstance(operator, SparseObservable):
        operator = SparsePauliOp.from_sparse_observable(operator)
    return operator.to_matrix()


def _terms_commute(operators: list[Any]) -> bool:
    on_site: dict[int, list[dict[int, str]]] = {}
    for letters, sites, _ in (term for operator in operators for term in operator.to_sparse_list() if term[2] != 0):
        string = dict(zip(sites, letters))
        if not all(_commute(string, other) for site in sites for other in on_site.get(site, ())):
            return False
        for site in sites:
            on_site.setdefault(site, []).append(string)
    return True


def _commute(first: dict[int, str], second: dict[int, str]) -> bool:
    shared = [first[site] + second[site] for site in first.keys() & second.keys()]
    crossed = [pair for pair in shared if _AXIS_OF[pair[0]] != _AXIS_OF[pair[1]]]
    return len(crossed) % 2 == 0 and set("".join(crossed)) <= set("XYZ")
