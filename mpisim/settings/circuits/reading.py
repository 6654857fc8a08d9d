"""Reads a Qiskit circuit or an OpenQASM file into a stored circuit."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError, blaming
from mpisim.model.paulis import Term
from mpisim.settings import values
from mpisim.settings.circuits.findings import Findings
from mpisim.settings.circuits.parameters import Parameters, check_known, parse_parameters
from mpisim.settings.circuits.qasm import qasm_steps
from mpisim.settings.circuits.stored import StoredCircuit
from mpisim.settings.limits import MAX_SITES


def is_circuit(given: Any) -> bool:
    return hasattr(given, "num_qubits") and hasattr(given, "find_bit")


@dataclass(frozen=True, eq=False)
class ParameterizedCircuit:
    """Holds a QuantumCircuit until its parameters have values. Unlike the circuit, it can be a key of a dict."""

    circuit: Any


def read_circuit(given: Any, parameters: str | None = None) -> StoredCircuit:
    """Reads a QuantumCircuit, or the OpenQASM file at a path, with these values of its parameters."""
    bound = parse_parameters(parameters)
    if isinstance(given, StoredCircuit):
        with blaming(given.name):
            check_known(bound, ())
        return given
    if isinstance(given, ParameterizedCircuit):
        given = given.circuit
    if is_circuit(given):
        name = "circuit" if re.fullmatch(r"circuit-\d+(-\d+)?", given.name) else given.name
        layout = None if given.layout is None else tuple(given.layout.final_index_layout())
        return replace(_stored(name, given, bound), layout=layout)
    path = Path(os.path.expanduser(str(given)))
    return _stored(path.name.encode(errors="replace").decode(), values.read_text(path), bound)


def _stored(name: str, source: Any, parameters: Parameters) -> StoredCircuit:
    findings = Findings()
    try:
        with blaming(name):
            qubits, steps = _steps(source, parameters, findings)
    except RecursionError:
        raise InputError(f"{name}: its brackets, blocks or calls are nested too deeply") from None
    except ImportError:
        raise InputError(f"{name} has gates that need Qiskit: install mpisim's circuits extra") from None
    return replace(
        StoredCircuit.of(name, qubits, steps),
        doubts=findings.doubts,
        resets=frozenset(findings.resets),
        is_measured=bool(findings.measured),
        bundle=findings.bundle,
        inexactness=findings.inexactness,
    )


def _steps(source: Any, parameters: Parameters, findings: Findings) -> tuple[int, list[Term]]:
    if isinstance(source, str):
        qubits, steps = qasm_steps(source, parameters, findings)
        _check_width(qubits)
        return qubits, steps
    from mpisim.settings.circuits.objects import circuit_steps, with_values

    _check_width(source.num_qubits)
    return source.num_qubits, circuit_steps(with_values(source, parameters), findings)


def _check_width(qubits: int) -> None:
    if qubits == 0:
        raise InputError("it holds no circuit, since it has no qubits")
    if qubits > MAX_SITES:
        raise InputError(f"it has {qubits:,} qubits, more than the limit of {MAX_SITES:,} qubits")
