"""A Qiskit circuit as rotations about one- and two-site Pauli strings. Global phases are dropped."""

from collections.abc import Iterator, Sequence
from math import isfinite, pi
from typing import Any

from qiskit.circuit import Barrier, ControlFlowOp, Delay, ForLoopOp, Gate, Measure, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator

from mpisim.common.errors import InputError
from mpisim.model.paulis import Term
from mpisim.settings.circuits.stored import END_OF_GATE
from mpisim.settings.limits import MAX_GATES, MAX_MAGNITUDE, MAX_SITES

_AXES = {"rx": "X", "ry": "Y", "rz": "Z", "p": "Z", "u1": "Z", "rxx": "XX", "ryy": "YY", "rzz": "ZZ", "rzx": "ZX"}
# Each gate's rotations, with I on the qubits that one leaves alone.
_FIXED = {
    **{"id": [], "x": [("X", pi)], "y": [("Y", pi)], "z": [("Z", pi)], "h": [("Z", pi), ("Y", pi / 2)]},
    **{"s": [("Z", pi / 2)], "sdg": [("Z", -pi / 2)], "t": [("Z", pi / 4)], "tdg": [("Z", -pi / 4)]},
    **{"sx": [("X", pi / 2)], "sxdg": [("X", -pi / 2)]},
    **{f"c{p.lower()}": [("ZI", pi / 2), (f"I{p}", pi / 2), (f"Z{p}", -pi / 2)] for p in "XYZ"},
}
_DEEPEST = 100


def as_rotations(circuit: QuantumCircuit) -> list[Term]:
    """Each with its angle as its weight. Measurements at the end, barriers and delays are left out."""
    if not 0 < circuit.num_qubits <= MAX_SITES:
        raise InputError(f"it has {circuit.num_qubits:,} qubits; the limit is from 1 to {MAX_SITES:,}")
    return list(_Unroller().circuit(circuit, range(circuit.num_qubits), depth=0, in_gate=False))


class _Unroller:
    def __init__(self) -> None:
        self._measured: set[int] = set()
        self._work = 0

    def circuit(self, circuit: QuantumCircuit, qubits: Sequence[int], depth: int, in_gate: bool) -> Iterator[Term]:
        """`in_gate` says that this is the definition of a two-qubit gate."""
        number = dict(zip(circuit.qubits, qubits))
        self._count()
        for instruction in circuit.data:
            sites = tuple(number[qubit] for qubit in instruction.qubits)
            operation = instruction.operation
            if isinstance(operation, Measure):
                self._measured.update(sites)
            elif not isinstance(operation, Barrier | Delay):
                self._count()
                is_gate = len(sites) == 2 and not in_gate and not isinstance(operation, ControlFlowOp)
                self._check(operation, sites, depth)
                yield from self._operation(operation, instruction.is_standard_gate(), sites, depth, in_gate or is_gate)
                if is_gate:
                    yield Term(0.0, END_OF_GATE, sites)

    def _count(self) -> None:
        self._work += 1
        if self._work > 2 * MAX_GATES:  # each definition counts too
            raise InputError(f"it expands to more than the limit of {MAX_GATES:,} gates")

    def _check(self, operation: Any, sites: tuple[int, ...], depth: int) -> None:
        named = _named(operation, sites)
        if isinstance(operation, ControlFlowOp) and operation.name not in ("for_loop", "box"):
            inner = [step.name for block in operation.blocks for step in block.data]
            raise InputError(f"{named} puts {', '.join(inner[:3])} under a classical condition, which cannot be run")
        if operation.name in ("reset", "initialize"):
            raise InputError(f"{named} is a reset, which cannot be run; give the first state with --state")
        if self._measured.intersection(sites):
            raise InputError(f"{named} comes after a measure there; only measurements at the end are allowed")
        if depth > _DEEPEST:
            raise InputError(f"{named} lies deeper than the limit of {_DEEPEST} nested definitions")
        if isinstance(operation, Gate) and operation.is_parameterized():
            free = {str(name) for value in operation.params for name in getattr(value, "parameters", ())}
            raise InputError(f"{named} has the unbound parameter {', '.join(sorted(free))}; give it a value")

    def _operation(
        self, operation: Any, is_standard: bool, sites: tuple[int, ...], depth: int, in_gate: bool
    ) -> Iterator[Term]:
        known = _known_rotations(operation) if is_standard else None
        if known is None:
            for body in _bodies(operation, sites):
                yield from self.circuit(body, sites, depth + 1, in_gate)
            return
        for letters, angle in known:
            if not isfinite(angle) or abs(angle) > MAX_MAGNITUDE:
                raise InputError(f"{_named(operation, sites)} has the angle {angle:g}; the limit is {MAX_MAGNITUDE:g}")
            if angle or len(letters) == 2:
                acted_on = tuple(site for site, letter in zip(sites, letters) if letter != "I")
                yield Term(angle, letters.replace("I", ""), acted_on)


def _known_rotations(gate: Any) -> list[tuple[str, float]] | None:
    if gate.name in _AXES:
        return [(_AXES[gate.name], float(gate.params[0]))]
    if gate.name in ("u", "u3"):
        theta, phi, lam = map(float, gate.params)
        return [("Z", lam), ("Y", theta), ("Z", phi)]
    return [] if gate.name == "global_phase" else _FIXED.get(gate.name)


def _bodies(operation: Any, sites: tuple[int, ...]) -> Iterator[QuantumCircuit]:
    """What Qiskit says that the operation consists of."""
    if isinstance(operation, ForLoopOp):
        counts, counter, body = operation.params
        if len(counts) > MAX_GATES:
            raise InputError(f"{_named(operation, sites)} repeats more than the limit of {MAX_GATES:,} times")
        for count in counts:
            yield body.assign_parameters({counter: count}) if counter in body.parameters else body
    elif isinstance(operation, ControlFlowOp):
        yield from operation.blocks
    elif len(sites) <= 2 and (isinstance(operation, PauliEvolutionGate) or not hasattr(operation, "definition")):
        yield UnitaryGate(Operator(operation)).definition  # exact, where its own definition is a Trotter step
    elif getattr(operation, "definition", None) is not None:
        yield operation.definition
    else:
        raise InputError(f"{_named(operation, sites)} has no definition in terms of gates")


def _named(operation: Any, sites: tuple[int, ...]) -> str:
    return f"{operation.name} on qubit {', '.join(map(str, sites[:6]))}"
