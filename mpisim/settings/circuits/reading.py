"""Reads a Qiskit circuit or an OpenQASM file into a stored circuit."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError, blaming
from mpisim.model.paulis import Term
from mpisim.settings import values
from mpisim.settings.circuits.findings import Findings
from mpisim.settings.circuits.qasm import qasm_steps
from mpisim.settings.circuits.stored import StoredCircuit
from mpisim.settings.limits import MAX_SITES


def is_circuit(given: Any) -> bool:
    return hasattr(given, "num_qubits") and hasattr(given, "find_bit")


def read_circuit(given: Any) -> StoredCircuit:
    """Reads a QuantumCircuit, or the OpenQASM file at a path."""
    if is_circuit(given):
        name = "circuit" if re.fullmatch(r"circuit-\d+(-\d+)?", given.name) else given.name
        layout = None if given.layout is None else tuple(given.layout.final_index_layout())
        return replace(_stored(name, given), layout=layout)
    path = Path(os.path.expanduser(str(given)))
    return _stored(path.name.encode(errors="replace").decode(), values.read_text(path))


def _stored(name: str, source: Any) -> StoredCircuit:
    findings = Findings()
    try:
        with blaming(name):
            qubits, steps = _steps(source, findings)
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
    )


def _steps(source: Any, findings: Findings) -> tuple[int, list[Term]]:
    if isinstance(source, str):
        qubits, steps = qasm_steps(source, findings)
        _check_width(qubits)
        return qubits, steps
    from mpisim.settings.circuits.objects import circuit_steps

    _check_width(source.num_qubits)
    return source.num_qubits, circuit_steps(source, findings)


def _check_width(qubits: int) -> None:
    if qubits == 0:
        raise InputError("it holds no circuit, since it has no qubits")
    if qubits > MAX_SITES:
        raise InputError(f"it has {qubits:,} qubits, more than the limit of {MAX_SITES:,} qubits")
