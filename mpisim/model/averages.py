"""Observables that are averages over a whole lattice."""

from collections import Counter

from mpisim.common.errors import InputError
from mpisim.model.lattice import Lattice
from mpisim.model.paulis import PauliSum, placed


def mean(letters: str, lattice: Lattice) -> PauliSum:
    """One Pauli averaged over the sites, or two over the bonds. A doubled bond counts twice."""
    if len(letters) == 1:
        return {placed(letters, [site]): 1 / lattice.size for site in lattice.sites}
    strings = [placed(letters, arrow) for edge in lattice.edges for arrow in lattice.arrows(edge)]
    if not strings:
        raise InputError(f"observable: mean {letters} is an average over the bonds, and this lattice has none")
    return {string: count / len(strings) for string, count in Counter(strings).items()}


def staggered(letter: str, lattice: Lattice) -> PauliSum:
    """The average over the sites with the signs of the Néel state, in which it is therefore 1."""
    if lattice.sublattice is None:
        cause = "needs two sublattices, but this lattice has a loop of odd length"
        raise InputError(f"observable: staggered {letter} {cause}")
    return {placed(letter, [site]): (-1) ** side / lattice.size for site, side in enumerate(lattice.sublattice)}


AVERAGES = {"mean": mean, "staggered": staggered}
