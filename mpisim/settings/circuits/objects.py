"""Qiskit's circuits and gates as rotations. Each gate is replaced by its definition until it is elementary."""

from collections.abc import Iterator, Sequence
from typing import Any

from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    Delay,
    ForLoopOp,
    Gate,
    Measure,
    PowerModifier,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import (
    C3XGate,
    C4XGate,
    DiagonalGate,
    Isometry,
    PauliEvolutionGate,
    UCGate,
    UCPauliRotGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.transpiler.passes import HighLevelSynthesis

from mpisim.common.errors import InputError, blaming
from mpisim.model.dynamics import END_OF_GATE
from mpisim.model.paulis import Term
from mpisim.settings.circuits import decompositions, modifiers
from mpisim.settings.circuits.findings import WIDEST_DEVIATION, Findings
from mpisim.settings.circuits.parameters import HOW_TO_BIND, Parameters, check_known
from mpisim.settings.circuits.rotations import ELEMENTARY, check_count, elementary_steps, named
from mpisim.settings.limits import MAX_GATES

_STANDARD_GATES = get_standard_gate_name_mapping()
_UNLISTED_GATES = {"c3x": C3XGate, "c4x": C4XGate}
_DEEPEST = 100
_NO_GATES = (Barrier, Delay, Measure, Reset)
_GIVEN_BY_NUMBERS = (Isometry, UCGate, UCPauliRotGate, DiagonalGate)
# What a decomposition that is not checked may change an expectation by. Qiskit's drop tiny angles.
_MATRIX_ERROR, _SYNTHESIS_ERROR = 1e-9, 1e-7


def circuit_steps(circuit: QuantumCircuit, findings: Findings) -> list[Term]:
    """The circuit's rotations. Measurements at the end, resets at the start, barriers and delays are left out."""
    _least_gates(circuit, {}, depth=0)
    return list(_Unroller(findings).circuit(circuit, range(circuit.num_qubits), depth=0, in_gate=False))


def with_values(circuit: QuantumCircuit, parameters: Parameters) -> QuantumCircuit:
    """A parameter that is left without a value is refused later, by the gate that needs it."""
    if not parameters:
        return circuit
    declared = {parameter.name: parameter for parameter in circuit.parameters}
    check_known(parameters, declared)
    try:
        return circuit.assign_parameters({declared[name]: value for name, value in parameters.items()})
    except (ArithmeticError, QiskitError) as error:
        raise InputError(f"its gates cannot take these values of its parameters: {error}") from None


def standard_gate(name: str, angles: Sequence[float]) -> Gate:
    kind = _UNLISTED_GATES.get(name) or _STANDARD_GATES[name].base_class
    return kind(*angles)


def gate_steps(gate: Gate, findings: Findings) -> tuple[list[Term], int]:
    """The steps of one gate on the qubits 0, 1 and so on, without its own end, and the count of its gates."""
    unroller = _Unroller(findings)
    steps = list(unroller.operation(gate, tuple(range(gate.num_qubits)), depth=0, in_gate=gate.num_qubits <= 2))
    return steps, unroller.gates


class _Unroller:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._in_standard_gate = False
        self.gates = 0

    def circuit(self, circuit: QuantumCircuit, qubits: Sequence[int], depth: int, in_gate: bool) -> Iterator[Term]:
        """`in_gate` says that this is the definition of a two-qubit gate."""
        number = dict(zip(circuit.qubits, qubits))
        for instruction in circuit.data:
            sites = tuple(number[qubit] for qubit in instruction.qubits)
            operation = instruction.operation
            if isinstance(operation, Measure):
                self._findings.measured.update(sites)
            elif isinstance(operation, Reset):
                self._findings.reset(sites[0])
            elif not isinstance(operation, Barrier | Delay):
                is_gate = len(sites) == 2 and not in_gate and not isinstance(operation, ControlFlowOp)
                yield from self.operation(operation, sites, depth, in_gate or is_gate)
                if is_gate:
                    yield Term(0.0, END_OF_GATE, sites)

    def operation(self, operation: Any, sites: tuple[int, ...], depth: int, in_gate: bool) -> Iterator[Term]:
        _check(operation, sites, depth)
        is_standard = _is_standard(operation)
        is_counted = is_standard and len(sites) <= 2 and not self._in_standard_gate
        if is_counted:
            self._findings.gate(operation.name, sites)
            self.gates += 1
            check_count(self.gates)
        if is_standard and operation.name in ELEMENTARY:
            yield from elementary_steps(operation.name, operation.params, sites)
            return
        self._in_standard_gate |= is_counted
        for body in self._bodies(operation, sites):
            if in_gate and not self._in_standard_gate and body.num_nonlocal_gates() > 1:
                self._findings.bundle = self._findings.bundle or operation.name
            yield from self.circuit(body, sites, depth + 1, in_gate)
        self._in_standard_gate &= not is_counted

    def _bodies(self, operation: Any, sites: tuple[int, ...]) -> Iterator[QuantumCircuit]:
        """What the operation consists of, once for each time that it runs."""
        if isinstance(operation, ForLoopOp):
            counts, counter, body = operation.params
            for count in counts:
                yield body.assign_parameters({counter: count}) if counter in body.parameters else body
        elif isinstance(operation, ControlFlowOp):
            yield from operation.blocks
        else:
            yield self._definition(operation, sites)

    def _definition(self, operation: Any, sites: tuple[int, ...]) -> QuantumCircuit:
        is_evolution = isinstance(operation, PauliEvolutionGate)  # its own definition is a Trotter step
        if len(sites) <= 2 and (is_evolution or isinstance(operation, UnitaryGate | Clifford | AnnotatedOperation)):
            self._findings.inexactness += _MATRIX_ERROR
            return decompositions.from_small_matrix(Operator(operation).data)
        with blaming(named(operation.name, sites)):
            checked = decompositions.checked(operation)
        if checked:
            self._findings.inexactness += checked.deviation
            return checked.circuit
        if _has_own_base(operation) and (inexact := list(_inexact_gates(operation))):
            return self._controlled(operation, inexact, sites)
        if isinstance(operation, _GIVEN_BY_NUMBERS):
            self._findings.inexactness += _SYNTHESIS_ERROR
        if is_evolution:
            self._note_trotter_error(operation, sites)
        if isinstance(operation, AnnotatedOperation):
            return self._annotated(operation, sites)
        if isinstance(operation, Clifford):
            return operation.to_circuit()
        if getattr(operation, "definition", None) is not None:
            return operation.definition
        return _synthesised(operation, sites)

    def _controlled(self, operation: ControlledGate, inexact: list[Gate], sites: tuple[int, ...]) -> QuantumCircuit:
        """Qiskit's own definition has unrolled those gates unchecked. But only there does it bind parameters."""
        if not operation.base_gate.definition.parameters:
            controls = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
            return self._annotated(AnnotatedOperation(operation.base_gate, controls), sites)
        for gate in inexact:
            if isinstance(gate, PauliEvolutionGate):
                self._note_trotter_error(gate, sites)
            else:
                self._findings.inexactness += decompositions.USABLE
        return operation.definition

    def _note_trotter_error(self, gate: PauliEvolutionGate, sites: tuple[int, ...]) -> None:
        deviation = decompositions.trotter_deviation(gate)
        self._findings.inexactness += deviation
        if deviation > _MATRIX_ERROR:
            self._findings.doubt(
                "evolution",
                f"the terms of {named(gate.name, sites)} do not commute, or are sampled, so it is run as its "
                "synthesis, by default one Trotter step, and not as exp(-iHt). Give it a finer synthesis, or use "
                "hamiltonian. If you mean the synthesis itself, decompose the circuit first",
            )

    def _annotated(self, operation: AnnotatedOperation, sites: tuple[int, ...]) -> QuantumCircuit:
        of_others = self._findings.inexactness
        gate = self._plain(operation.base_op, sites[len(sites) - operation.base_op.num_qubits :])
        for modifier in operation.modifiers:
            if isinstance(modifier, ControlModifier):
                gate = modifiers.controlled(gate, modifier.num_ctrl_qubits, modifier.ctrl_state)
            elif isinstance(modifier, PowerModifier):
                # An annotation means the principal power, which a rotation's own method does not always give.
                gate = modifiers.defined_gate("base", gate.num_qubits, [(gate, range(gate.num_qubits))])
                gate = modifiers.power(gate, modifier.power, self._findings.doubt)
                own = self._findings.inexactness - of_others
                self._findings.inexactness = of_others + _deviation_of_power(own, modifier.power)
            else:
                gate = gate.inverse()
        return modifiers.defined_gate("annotated", len(sites), [(gate, range(len(sites)))]).definition

    def _plain(self, operation: Any, sites: tuple[int, ...]) -> Gate:
        """The same gate, made only of what Qiskit can control and invert."""
        _check(operation, sites, depth=0)
        if _is_standard(operation):
            return operation
        definition = self._definition(operation, sites)
        body = []
        for step in (step for step in definition.data if not isinstance(step.operation, Barrier | Delay)):
            inner = [definition.find_bit(qubit).index for qubit in step.qubits]
            body.append((self._plain(step.operation, tuple(sites[qubit] for qubit in inner)), inner))
        return modifiers.defined_gate(operation.name, len(sites), body, definition.global_phase)


def _has_own_base(operation: Any) -> bool:
    """Whether it is a user's gate under controls."""
    if not isinstance(operation, ControlledGate) or _is_standard(operation):
        return False
    return bool(operation.num_qubits == operation.num_ctrl_qubits + operation.base_gate.num_qubits)


def _inexact_gates(operation: Any) -> Iterator[Gate]:
    """The gates in it, or itself, whose decomposition is only close to them."""
    if isinstance(operation, (UnitaryGate, PauliEvolutionGate, *_GIVEN_BY_NUMBERS)):
        yield operation
    elif _has_own_base(operation):
        yield from _inexact_gates(operation.base_gate)
    elif not _is_standard(operation) and (definition := getattr(operation, "definition", None)):
        for step in definition.data:
            yield from _inexact_gates(step.operation)


def _deviation_of_power(deviation: float, exponent: float) -> float:
    """The roots of two matrices can lie much further apart than the matrices do."""
    if exponent % 1 and deviation > decompositions.CLOSE:
        return WIDEST_DEVIATION
    return deviation * max(1, abs(exponent))


def _is_standard(operation: Any) -> bool:
    """Whether it is one of Qiskit's standard gates. That is judged by class, since a user's may have any name."""
    standard = _STANDARD_GATES.get(operation.name)
    return isinstance(standard, Gate) and getattr(operation, "base_class", None) is standard.base_class


def _check(operation: Any, sites: tuple[int, ...], depth: int) -> None:
    if isinstance(operation, ControlFlowOp) and operation.name not in ("for_loop", "box"):
        inner = ", ".join([step.name for block in operation.blocks for step in block.data][:3])
        raise InputError(
            f"{named(operation.name, sites)} puts {inner} under a classical condition, which cannot be run"
        )
    if depth > _DEEPEST:
        raise InputError(f"{named(operation.name, sites)} lies deeper than the limit of {_DEEPEST} nested definitions")
    if isinstance(operation, Gate | AnnotatedOperation):
        free = {str(name) for value in operation.params for name in getattr(value, "parameters", ())}
        if free:
            names = ", ".join(sorted(free))
            raise InputError(f"{named(operation.name, sites)} has the unbound parameter {names}; {HOW_TO_BIND}")


def _least_gates(circuit: QuantumCircuit, known: dict[int, tuple[Any, int]], depth: int) -> int:
    """Counts without expanding, so that a circuit past the limit is refused at once.

    `known` has the count of each operation that was seen, and keeps the operation so that its id stays its own.
    """
    counts = circuit.count_ops()
    check_count(sum(count for name, count in counts.items() if name not in ("barrier", "delay", "measure", "reset")))
    total = 0
    for instruction in circuit.data:
        if instruction.is_standard_gate():
            total += 1
        elif not isinstance(operation := instruction.operation, _NO_GATES):
            if id(operation) not in known:
                known[id(operation)] = (operation, max(1, _least_inside(operation, known, depth)))
            total += known[id(operation)][1]
            check_count(total)
    return total


def _least_inside(operation: Any, known: dict[int, tuple[Any, int]], depth: int) -> int:
    if depth > _DEEPEST:
        return 1
    if isinstance(operation, ForLoopOp):
        counts, _, body = operation.params
        return len(counts[: MAX_GATES + 1]) * max(1, _least_gates(body, known, depth + 1))
    if isinstance(operation, ControlFlowOp):
        return sum(_least_gates(block, known, depth + 1) for block in operation.blocks)
    definition = getattr(operation, "_definition", None)  # only one that is there: to make one may take long
    return 1 if definition is None else _least_gates(definition, known, depth + 1)


def _synthesised(operation: Any, sites: tuple[int, ...]) -> QuantumCircuit:
    """For a gate such as PermutationGate, which has no definition until it is transpiled."""
    if isinstance(operation, Gate) and hasattr(operation, "__array__"):
        circuit = QuantumCircuit(len(sites))
        circuit.append(operation, circuit.qubits)
        circuit = HighLevelSynthesis(qubits_initially_zero=False)(circuit)
        if operation.name not in circuit.count_ops():
            return circuit
    raise InputError(f"{named(operation.name, sites)} has no definition in terms of gates")
