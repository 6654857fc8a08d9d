"""Any layer as rounds of one-site gates and XX rotations, which are one diagonal phase in the X basis."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import pi

from mpisim.model.gates import Gate, Rotation, sites_of
from mpisim.model.lattice import Edge
from mpisim.model.paulis import X, Y, Z

_ONTO_X = {Y: (Z, -pi / 2), Z: (Y, pi / 2)}  # the axis and angle of a rotation that turns each Pauli into X


@dataclass
class Round:
    """First the gates on each site, then the XX rotations."""

    singles: dict[int, list[Gate]] = field(default_factory=lambda: defaultdict(list))
    bond_angles: dict[Edge, float] = field(default_factory=lambda: defaultdict(float))


def onto_x(site: int, pauli: int) -> list[Gate]:
    """Gates that turn this Pauli of an operator into X."""
    if pauli == X:
        return []
    axis, angle = _ONTO_X[pauli]
    return [Rotation(((site, axis),), angle)]


def as_rounds(gates: Iterable[Gate]) -> list[Round]:
    """Each gate goes into the earliest round that it can."""
    rounds: dict[int, Round] = defaultdict(Round)
    open_round: dict[int, int] = defaultdict(int)  # where each site's next one-site gate goes
    bond_round: dict[int, int] = defaultdict(int)  # the earliest round for its next XX rotation
    facing: dict[int, int] = defaultdict(lambda: X)  # the Pauli that is turned into X there at present

    def add_singles(site: int, singles: list[Gate]) -> None:
        for single in singles:
            rounds[open_round[site]].singles[site].append(single)
            bond_round[site] = open_round[site]

    def face(site: int, pauli: int) -> None:
        if facing[site] != pauli:
            add_singles(site, [turn.transposed() for turn in onto_x(site, facing[site])] + onto_x(site, pauli))
            facing[site] = pauli

    for gate in gates:
        sites = sites_of(gate)
        if len(sites) == 1:
            face(sites[0], X)
            add_singles(sites[0], [gate])
            continue
        assert isinstance(gate, Rotation)
        for site, pauli in gate.paulis:
            face(site, pauli)
        index = max(bond_round[site] for site in sites)
        rounds[index].bond_angles[sites[0], sites[1]] += gate.angle
        for site in sites:
            open_round[site] = max(open_round[site], index + 1)
    for site in list(facing):
        face(site, X)
    return [rounds[index] for index in range(max(rounds, default=0) + 1)]
