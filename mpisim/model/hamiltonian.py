"""Hamiltonians of one- and two-site Pauli terms, and their Trotter layers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisim.model.gates import Circuit, Gate, Rotation
from mpisim.model.lattice import Lattice
from mpisim.model.noise import NoiseModel
from mpisim.model.paulis import Paulis, PauliSum, Term, X, Y, Z, placed

# Terms that conserve something only together, as XX + YY and XY - YX do, follow each other on a bond.
_BOND_ORDER = ((X, X), (Y, Y), (Z, Z), (X, Y), (Y, X), (X, Z), (Z, X), (Y, Z), (Z, Y))

Group = list[Paulis]  # terms that commute


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A term whose weight is 0 stays, so that a layer has the same gates whatever its angles."""

    lattice: Lattice
    terms: PauliSum

    @cached_property
    def groups(self) -> list[Group]:
        """Z, Y and X on all sites; then for each colour of bonds, each kind of term."""
        groups: list[Group] = [[((site, pauli),) for site in self.lattice.sites] for pauli in (Z, Y, X)]
        kinds = {(string[0][1], string[1][1]) for string in self.terms if len(string) == 2}
        for colour in self.lattice.colour_classes:
            edges = [self.lattice.edges[index] for index in colour]
            groups += [[((a, p), (b, q)) for a, b in edges] for p, q in _BOND_ORDER if (p, q) in kinds]
        present = ([string for string in group if string in self.terms] for group in groups)
        return [group for group in present if group]

    def layer(self, dt: float, order: int, noise: NoiseModel, weights: PauliSum | None = None) -> Circuit:
        """Order 2 takes the groups for dt/2 each, there and back. Order 1 takes the first group first, on the state.

        `weights` stand in for those of the terms, at one time of a schedule.
        """
        weights = self.terms if weights is None else weights
        first, *others = self.groups or [[]]
        outer, middle = _split_commuting_end(others)
        if order == 2:
            shares = [(group, 0.5) for group in (first, *outer)]
            shares = [*shares, (middle, 1.0), *reversed(shares)]
        else:
            shares = [(first, 0.0), *((group, 1.0) for group in (*outer, middle, first))]

        stages: list[Sequence[Gate]] = [noise.after_layer(self.lattice.sites)]
        last_partner: dict[int, tuple[int, ...]] = {}  # a bond's terms in a row are one gate, with one dose of noise
        for group, share in shares:
            touched = [tuple(site for site, _ in string) for string in group]
            begun = [sites for sites in touched if len(sites) == 2 and any(last_partner.get(s) != sites for s in sites)]
            last_partner |= {site: sites for sites in touched for site in sites}
            stages.append([gate for a, b in begun for gate in noise.after_gate((a, b))])
            stages.append([Rotation(string, -2 * weights[string] * dt * share) for string in group])
        return Circuit.of_stages(stages, is_time_step=True)


def _split_commuting_end(groups: list[Group]) -> tuple[list[Group], Group]:
    """The last groups as one, as far back as they have the same Pauli on each site; and those before them."""
    axes: dict[int, int] = {}
    start = len(groups)
    while start:
        factors = [factor for string in groups[start - 1] for factor in string]
        if any(axes.get(site, pauli) != pauli for site, pauli in factors):
            break
        axes.update(factors)
        start -= 1
    return groups[:start], [string for group in groups[start:] for string in group]


def ising_terms(lattice: Lattice, coupling: float, fields: Sequence[float], longitudinal: Sequence[float]) -> PauliSum:
    """H = -Σ J XX - Σ h Z - Σ g X. `coupling` is for the bonds that have no J of their own."""
    terms: PauliSum = {}
    for (a, b), strength in zip(lattice.edges, lattice.bond_strengths(coupling)):
        terms[(a, X), (b, X)] = -strength
    for site, (h, g) in enumerate(zip(fields, longitudinal, strict=True)):
        terms[((site, Z),)] = -h
        if g:
            terms[((site, X),)] = -g
    return terms


def placed_terms(lattice: Lattice, terms: Iterable[Term]) -> PauliSum:
    """A term without sites goes on every site, or on every bond with that bond's strength, its lower site first."""
    found: PauliSum = {}
    for term in terms:
        places: Iterable[tuple[Sequence[int], float]] = [(term.sites, 1.0)]
        if not term.sites and len(term.letters) == 1:
            places = (((site,), 1.0) for site in lattice.sites)
        elif not term.sites:
            places = zip(lattice.edges, lattice.bond_strengths(1.0))
        for sites, strength in places:
            string = placed(term.letters, sites)
            found[string] = found.get(string, 0.0) + term.weight * strength
    return found


def uniform_draws(seed: int, stream: int, count: int) -> list[float]:
    """Uniform in [-1, 1). They come from the generator's raw bits, which NumPy keeps the same in every version."""
    bits = np.random.PCG64([seed, stream]).random_raw(count)
    return list(((bits >> np.uint64(11)) * 2.0**-52 - 1).tolist())
