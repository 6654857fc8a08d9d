"""The gates that a file may use, and a use of one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpisim.common.errors import InputError
from mpisim.settings.circuits.qasm.arithmetic import Qubit, Register
from mpisim.settings.circuits.rotations import named

Angles = tuple[float, ...]
Modifiers = tuple[tuple[str, float], ...]  # such as ("ctrl", 2) or ("pow", 0.5), as the file orders them


@dataclass(frozen=True, eq=False)
class Gate:
    """It is one of Qiskit's standard gates, or has a body, or a matrix. An opaque gate has none of the three."""

    name: str
    angles: int
    qubits: int
    standard: str | None = None  # Qiskit's name for it
    body: Callable[[Angles], list["Use"]] | None = None  # on the qubits 0, 1 and so on
    matrix: np.ndarray | None = None  # its first qubit is the lowest bit of an index
    least_gates: int = 1  # that it expands to
    depth: int = 0  # of nested definitions
    is_own: bool = False  # whether the user's file defines it


class Use(NamedTuple):
    gate: Gate
    angles: Angles
    modifiers: Modifiers
    qubits: tuple[int, ...]
    offset: int  # in the file


def controls(modifiers: Modifiers) -> int:
    return sum(int(count) for kind, count in modifiers if kind in ("ctrl", "negctrl")) if modifiers else 0


def check_shape(gate: Gate, angles: int, qubits: int, controls: int) -> None:
    if angles != gate.angles:
        hint = "; write a decimal with a point" if angles > gate.angles > 0 else ""
        raise InputError(f"{gate.name} takes {gate.angles} angle(s), not {angles}{hint}")
    if qubits != gate.qubits + controls:
        with_controls = f" with {controls} control(s)" if controls else ""
        raise InputError(f"{gate.name}{with_controls} acts on {gate.qubits + controls} qubit(s), not {qubits}")


def broadcast(name: str, operands: list[Qubit | Register]) -> list[tuple[int, ...]]:
    """The qubits of each use. Registers go in step, and a single qubit takes part each time."""
    sizes = {len(operand) for operand in operands if type(operand) is Register}
    if len(sizes) > 1:
        raise InputError(f"{name} is given registers of different sizes: {' and '.join(map(str, sorted(sizes)))}")
    targets: list[tuple[Any, ...]] = [tuple(operands)]
    for size in sizes:
        targets = list(zip(*(operand if isinstance(operand, Register) else [operand] * size for operand in operands)))
    if len(operands) > 1:
        for qubits in targets:
            if len(set(qubits)) < len(qubits):
                raise InputError(f"{named(name, qubits)} uses a qubit twice")
    return targets
