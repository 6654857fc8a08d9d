"""What the exact engine's checkpoints of formats 1 and 2 held differently."""

from collections.abc import Iterable

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import Engine, SavedArrays
from mpisim.engines.vectors.fusion import PAULIS_IN_X_BASIS
from mpisim.engines.vectors.space import Space
from mpisim.model.gates import Circuit, Gate
from mpisim.model.paulis import Z


def real_coefficients(saved: SavedArrays, prefix: str) -> np.ndarray:
    """The operator's coefficients were saved as complex numbers."""
    return saved.read(f"{prefix}coefficients").real.copy()


def vector_of(coefficients: np.ndarray, sites: int) -> np.ndarray:
    """A state on few sites was saved as the Pauli coefficients of |ψ⟩⟨ψ|. That matrix's largest column is ψ."""

    def entries(of_each_site: Iterable[np.ndarray]) -> np.ndarray:
        tensor = coefficients
        for by_pauli in of_each_site:
            tensor = tensor.reshape(4, -1).T @ by_pauli
        return tensor.ravel()

    largest = entries([PAULIS_IN_X_BASIS.diagonal(0, 1, 2).real] * sites).argmax()
    column = entries(PAULIS_IN_X_BASIS[:, :, bit] for bit in np.unravel_index(largest, (2,) * sites))
    return column / np.linalg.norm(column)


def finish_layer(engine: Engine, states: Array, space: Space) -> None:
    """For an observable of Z alone, the states were saved without their last field rotation."""
    if not engine.layer or {pauli for string in engine.problem.terms for _, pauli in string} != {Z}:
        return
    owed: dict[int, Gate] = {}
    for gate in engine.circuit.gates:
        (site, pauli), *_ = gate.paulis
        if pauli == Z:
            owed.setdefault(site, gate.transposed())
    apply = space.layer(Circuit(tuple(owed.values())))
    for state in states:
        apply(state)
