"""Product states, as ⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of each site."""

import numpy as np

from mpisim.model.lattice import Lattice
from mpisim.model.paulis import PauliSum


def along(direction: str) -> np.ndarray:
    """A spin that points along '+x', '-z' and so on."""
    vector = np.array([1.0, 0.0, 0.0, 0.0])
    vector["ixyz".index(direction[1])] = 1.0 if direction[0] == "+" else -1.0
    return vector


def named_state(name: str, lattice: Lattice) -> np.ndarray | None:
    """[site, Pauli] for +z, neel-z, wall-z and the like. None for a Néel state of a lattice with an odd loop."""
    pattern, _, axis = name.rpartition("-")
    if pattern not in ("neel", "wall"):
        return np.tile(along(name), (lattice.size, 1))
    flipped = lattice.sublattice if pattern == "neel" else [2 * site >= lattice.size for site in lattice.sites]
    return None if flipped is None else np.array([along("+-"[is_flipped] + axis) for is_flipped in flipped])


def product_terms(spins: np.ndarray) -> PauliSum:
    """The density operator, scaled so that each coefficient is its string's expectation."""
    terms: PauliSum = {(): 1.0}
    for site, vector in enumerate(spins.tolist()):
        factors = [((site, pauli), value) for pauli, value in enumerate(vector) if pauli and value]
        terms |= {(*string, factor): weight * value for string, weight in terms.items() for factor, value in factors}
    return terms
