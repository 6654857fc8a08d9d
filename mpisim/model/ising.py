"""The Ising model H = -J ΣXX - h ΣZ - g ΣX, and its Trotter layer."""

from dataclasses import dataclass
from functools import lru_cache
from math import sqrt

from mpisim.model.gates import Circuit, Gate, Noise, Rotation
from mpisim.model.lattice import Lattice
from mpisim.model.paulis import PauliSum, X, Y, Z


@dataclass(frozen=True)
class Ising:
    lattice: Lattice
    coupling: float  # for the bonds that have no J of their own
    field: float
    longitudinal_field: float  # for the sites that have no g of their own
    own_longitudinal_fields: tuple[tuple[int, float], ...] = ()

    def longitudinal_fields(self) -> dict[int, float]:
        return dict.fromkeys(self.lattice.sites, self.longitudinal_field) | dict(self.own_longitudinal_fields)

    def bond_coupling(self, index: int) -> float:
        own = self.lattice.couplings[index] if self.lattice.couplings else None
        return self.coupling if own is None else own

    def hamiltonian(self) -> PauliSum:
        terms: PauliSum = {}
        for index, (a, b) in enumerate(self.lattice.edges):
            terms[(a, X), (b, X)] = -self.bond_coupling(index)
        for site, g in self.longitudinal_fields().items():
            terms[((site, Z),)] = -self.field
            terms[((site, X),)] = -g
        return {string: weight for string, weight in terms.items() if weight}


@lru_cache(maxsize=16)
def trotter_layer(model: Ising, dt: float, order: int, depolarizing: float, dephasing: float) -> Circuit:
    """Noise, part of the field, the X and XX rotations by colour of bonds, and the rest of the field."""
    lattice, sites = model.lattice, range(model.lattice.size)
    field_angle = 2 * model.field * dt
    first_part = field_angle / 2 if order == 2 else 0.0  # what acts first on the state acts last on the operator
    gates: list[Gate] = [*site_noise(lattice, depolarizing, dephasing)]
    gates += [Rotation(((site, Z),), first_part) for site in sites]
    gates += [Rotation(((site, X),), 2 * g * dt) for site, g in model.longitudinal_fields().items() if g]
    for colour in lattice.colour_classes:
        for index in colour:
            a, b = lattice.edges[index]
            gates.append(Rotation(((a, X), (b, X)), 2 * dt * model.bond_coupling(index)))
    gates += [Rotation(((site, Z),), field_angle - first_part) for site in sites]
    return Circuit(tuple(gates))


def site_noise(lattice: Lattice, depolarizing: float, dephasing: float) -> list[Noise]:
    """Each Pauli anticommutes with two others, so depolarizing takes a square root from each."""
    root = sqrt(1 - depolarizing)
    factors = {X: root, Y: root, Z: root * (1 - 2 * dephasing)}
    return [Noise(((site, p),), factor) for site in range(lattice.size) for p, factor in factors.items() if factor != 1]
