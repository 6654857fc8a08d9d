"""What the exact engine's checkpoints of format 1 held differently."""

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import Engine, SavedArrays
from mpisim.engines.vectors import plain as vectors
from mpisim.model.gates import Gate
from mpisim.model.paulis import Z


def real_coefficients(saved: SavedArrays, prefix: str) -> np.ndarray:
    """The operator's coefficients were saved as complex numbers."""
    return saved.read(f"{prefix}coefficients").real.copy()


def finish_layer(engine: Engine, states: Array, spare: Array) -> None:
    """For an observable of Z alone, the states were saved without their last field rotation."""
    if not engine.layer or {pauli for string in engine.problem.terms for _, pauli in string} != {Z}:
        return
    owed: dict[int, list[Gate]] = {}
    for gate in engine.circuit.gates:
        (site, pauli), *_ = gate.paulis
        if pauli == Z:
            owed.setdefault(site, [gate.transposed()])
    groups = vectors.site_gates(engine.device, owed, engine.problem.graph.size, states.dtype)
    for state in states:
        vectors.apply_groups(engine.device, state, groups, spare)
