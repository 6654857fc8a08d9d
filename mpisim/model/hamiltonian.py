"""Hamiltonians of one- and two-site Pauli terms, and their Trotter layers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisim.model.gates import Circuit, Rotation
from mpisim.model.lattice import Edge, Lattice
from mpisim.model.noise import Channels, noise_after_gate, noise_after_layer
from mpisim.model.paulis import Paulis, PauliSum, Term, X, Y, Z, has_direction, placed

# Terms that conserve something only together, as XX + YY and XY - YX do, follow each other on a bond.
_BOND_ORDER = ((X, X), (Y, Y), (Z, Z), (X, Y), (Y, X), (X, Z), (Z, X), (Y, Z), (Z, Y))

Group = list[Paulis]  # terms that commute


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A sum of terms on a lattice. One of weight 0 stays, so that a layer has the same gates whatever its angles."""

    lattice: Lattice
    terms: PauliSum

    @cached_property
    def groups(self) -> list[Group]:
        """The terms in commuting groups: Z, Y and X on all sites, then each kind of term on each colour of bonds."""
        groups: list[Group] = [[((site, pauli),) for site in self.lattice.sites] for pauli in (Z, Y, X)]
        kinds = {(string[0][1], string[1][1]) for string in self.terms if len(string) == 2}
        for colour in self.lattice.colour_classes:
            edges = [self.lattice.edges[index] for index in colour]
            groups += [[((a, p), (b, q)) for a, b in edges] for p, q in _BOND_ORDER if (p, q) in kinds]
        present = ([string for string in group if string in self.terms] for group in groups)
        return [group for group in present if group]

    @cached_property
    def parts(self) -> tuple[Group, list[Group], Group]:
        """The first group, the groups in between, and the last ones, which commute and so act as one."""
        first, *others = self.groups or [[]]
        return first, *_split_commuting_end(others)

    def layer(self, dt: float, order: int, noise: Channels, weights: PauliSum | None = None) -> Circuit:
        """On a state, order 1 takes the groups in turn. Order 2 takes them for dt/2 each, there and back.

        The gates are listed as they act on the operator, which is last to first. `weights` stand in for those of the
        terms, at one time of a schedule.
        """
        weights = self.terms if weights is None else weights
        first, between, last = self.parts
        stages = noise_after_layer(noise, self.lattice.sites)
        if order == 2:
            halves = [(group, 0.5) for group in (first, *between)]
            shares = [*halves, (last, 1.0), *reversed(halves)]
            endings = ended_gates([group for group, _ in shares])
        else:
            shares = [(group, 1.0) for group in (last, *reversed(between), first)]
            endings = ended_gates([last[::-1], *reversed(between), first])  # so each bond's terms stay in a row
            if not between:  # a step like the Ising model's has the same gates at both orders, as checkpoints expect
                stages.append([Rotation(string, 0.0) for string in first])

        for (group, share), ended in zip(shares, endings):
            stages.append([gate for edge in bonds_of(group) if edge in ended for gate in noise_after_gate(noise, edge)])
            stages.append([Rotation(string, -2 * weights[string] * dt * share) for string in group])
        return Circuit.of_stages(stages, is_time_step=True)


def bonds_of(group: Group) -> list[Edge]:
    """The bonds on which the group has a term."""
    return [(string[0][0], string[1][0]) for string in group if len(string) == 2]


def ended_gates(groups: Iterable[Group]) -> list[set[Edge]]:
    """For each group, from a layer's last to its first, the bonds whose gate ends with it.

    A bond's terms in a row are one gate, with one dose of noise.
    """
    endings = []
    next_on_site: dict[int, tuple[int, ...]] = {}  # the sites of the term that acts there next
    for group in groups:
        endings.append({edge for edge in bonds_of(group) if any(next_on_site.get(site) != edge for site in edge)})
        for string in group:
            sites = tuple(site for site, _ in string)
            next_on_site |= dict.fromkeys(sites, sites)
    return endings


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


def placed_terms(lattice: Lattice, terms: Sequence[Term]) -> PauliSum:
    """A term without sites goes on every site, or along every bond with that bond's strength."""
    bonds = list(zip(lattice.edges, lattice.bond_strengths(1.0)))
    if has_direction(terms):
        bonds = [(arrow, j / len(lattice.arrows(edge))) for edge, j in bonds for arrow in lattice.arrows(edge)]
    found: PauliSum = {}
    for term in terms:
        places: Iterable[tuple[Sequence[int], float]] = [(term.sites, 1.0)]
        if not term.sites:
            places = [((site,), 1.0) for site in lattice.sites] if len(term.letters) == 1 else bonds
        for sites, strength in places:
            string = placed(term.letters, sites)
            found[string] = found.get(string, 0.0) + term.weight * strength
    return found


def uniform_draws(seed: int, stream: int, count: int) -> list[float]:
    """Uniform in [-1, 1). They come from the generator's raw bits, which NumPy keeps the same in every version."""
    bits = np.random.PCG64([seed, stream]).random_raw(count)
    return list(((bits >> np.uint64(11)) * 2.0**-52 - 1).tolist())
