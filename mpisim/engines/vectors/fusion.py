"""A layer's rotations as few operations on a state vector, which is held in the X basis.

There are two ways. Gates on one pair of sites multiply into one 4x4 matrix. Or all bonds are turned to XX, which is
diagonal, so that a whole stage is one phase between two sets of 2x2 matrices. The way with less arithmetic is taken.
Site 0 is the highest bit of an amplitude's index.
"""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce
from math import cos, sin
from typing import NamedTuple

import numpy as np

from mpisim.engines.vectors.rounds import as_rounds
from mpisim.model.gates import Gate, Rotation, sites_of
from mpisim.model.paulis import PAULI_MATRICES, Paulis

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
PAULIS_IN_X_BASIS = np.round(_HADAMARD @ PAULI_MATRICES @ _HADAMARD)
_PHASE_WORK = 2  # in units of a 2x2 matrix


class Dense(NamedTuple):
    """A matrix on one or two bits. The first is the higher, in the vector's index and in the matrix's."""

    bits: tuple[int, ...]
    matrix: np.ndarray


class Phase(NamedTuple):
    """The product of exp(-i·angle·s·s'/2) over pairs of bits, where s is 1 for a bit of 0, and else -1."""

    bits: tuple[int, ...]  # all that it involves
    angles: dict[tuple[int, int], float]


Operation = Dense | Phase


class _Block(NamedTuple):
    sites: tuple[int, ...]
    gates: list[Gate]


_Group = _Block | dict[tuple[int, int], float]  # the second is the angle of XX on each bond


def fused(gates: Sequence[Gate], sites: int) -> list[Operation]:
    """They take ψ to U†ψ, where the gates take an operator to U†OU."""
    operations: list[Operation] = []
    for group in _cheaper_groups(gates):
        if isinstance(group, _Block):
            operations.append(Dense(tuple(sites - 1 - site for site in group.sites), _product(group)))
        else:
            angles = {(sites - 1 - a, sites - 1 - b): angle for (a, b), angle in group.items()}
            operations.append(Phase(tuple({bit for pair in angles for bit in pair}), angles))
    return operations


def work(gates: Sequence[Gate]) -> int:
    """The arithmetic that is left after fusion, in units of a 2x2 matrix."""
    return _work(_cheaper_groups(gates))


def _cheaper_groups(gates: Sequence[Gate]) -> list[_Group]:
    return min(_by_rounds(gates), _by_pairs(gates), key=_work)


def _work(groups: Iterable[_Group]) -> int:
    return sum(len(group.sites) if isinstance(group, _Block) else _PHASE_WORK for group in groups)


def _by_rounds(gates: Sequence[Gate]) -> list[_Group]:
    groups: list[_Group] = []
    for one in as_rounds(gates):
        groups += [_Block((site,), one.singles[site]) for site in sorted(one.singles, reverse=True)]
        groups += [one.bond_angles] if one.bond_angles else []
    return groups


def _by_pairs(gates: Sequence[Gate]) -> list[_Group]:
    """A gate joins the last block on its sites, if they have the same. A site's first gates wait for its first bond."""
    groups: list[_Group] = []
    last: dict[int, _Block] = {}
    waiting: dict[int, list[Gate]] = {}
    for gate in gates:
        sites = sites_of(gate)
        if sites[0] in last and last[sites[0]] is last.get(sites[-1]):
            last[sites[0]].gates.append(gate)
        elif len(sites) == 1:
            waiting.setdefault(sites[0], []).append(gate)
        else:
            block = _Block(sites, [*waiting.pop(sites[0], ()), *waiting.pop(sites[1], ()), gate])
            last[sites[0]] = last[sites[1]] = block
            groups.append(block)
    return groups + [_Block((site,), waiting[site]) for site in sorted(waiting, reverse=True)]


def _product(block: _Block) -> np.ndarray:
    rotations = []
    for gate in block.gates:
        assert isinstance(gate, Rotation), "a state vector takes no noise"
        paulis = dict(gate.paulis)
        rotations.append((tuple(paulis.get(site, 0) for site in block.sites), gate.angle))
    return _matrix(tuple(rotations))


@lru_cache(maxsize=1024)  # on a uniform lattice most blocks are alike
def _matrix(rotations: tuple[tuple[tuple[int, ...], float], ...]) -> np.ndarray:
    matrix = np.eye(2 ** len(rotations[0][0]), dtype=complex)
    for paulis, angle in rotations:
        matrix = cos(angle / 2) * matrix - 1j * sin(angle / 2) * (_generator(paulis) @ matrix)
    return matrix


@cache
def _generator(paulis: tuple[int, ...]) -> np.ndarray:
    return reduce(np.kron, PAULIS_IN_X_BASIS[list(paulis)])


class Masks(NamedTuple):
    """A string P as (Pψ)[i] = factor · (-1)^(the bits that i shares with `signs`) · ψ[i ^ flips]."""

    flips: int
    signs: int
    factor: complex


def masks_of(string: Paulis, sites: int) -> Masks:
    flips, signs, factor = 0, 0, 1 + 0j
    for site, pauli in string:
        flip, sign, first = _ONE_SITE_MASKS[pauli]
        flips |= flip << (sites - 1 - site)
        signs |= sign << (sites - 1 - site)
        factor *= first
    return Masks(flips, signs, factor)


_ONE_SITE_MASKS = [
    Masks(int(p[0, 0] == 0), int(p[0].sum() != p[1].sum()), complex(p[0].sum())) for p in PAULIS_IN_X_BASIS
]
