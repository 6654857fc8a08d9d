"""A bond's states, their two charges, and the XX gate on them. All of it is small, on the host and in float64.

A state's sector is 2q + r. q is the parity of X and Y. r is the charge of time reversal, which is conserved on
bipartite lattices and is 0 elsewhere. Half s of a site sees one combination of them, the state's grade.
"""

from dataclasses import dataclass
from functools import cached_property
from math import cos, sin
from typing import Any, NamedTuple

import numpy as np

from mpisim.devices.linalg import fix_signs, gram_root, padded, svd, svd_from_gram, within_ranks
from mpisim.engines.networks.bonds import Loss, truncate

Twists = tuple[int, int]  # of a site's two halves: whether q enters the grade
Blocks = dict[tuple[int, int], np.ndarray]  # a matrix on the states of each (half, grade)

_SMALLEST_FROM_GRAM = 1e-6  # of singular values; squared, it still has four digits in float64


def grade(sector: Any, twist: int) -> Any:
    """The charge, 0 or 1, that a half with this twist sees in a sector, or in each of an array of sectors."""
    return (sector & 1) ^ (sector >> 1 & twist)


@dataclass(frozen=True)
class Bond:
    """The states that a bond has kept, each with its weight and its sector."""

    weights: np.ndarray  # λ, by sector and then largest first; Σλ² = 1
    sectors: np.ndarray

    @cached_property
    def counts(self) -> list[int]:
        return list(np.bincount(self.sectors, minlength=4).tolist())

    @cached_property
    def states(self) -> dict[tuple[int, int], np.ndarray]:
        """The states of each (twist, grade), which are one leg of a block. The even ones come first."""
        return {(twist, g): np.flatnonzero(grade(self.sectors, twist) == g) for twist in (0, 1) for g in (0, 1)}

    @cached_property
    def sector_weights(self) -> list[np.ndarray]:
        return [self.weights[self.sectors == sector] for sector in range(4)]

    def first_weights(self, counts: list[int]) -> np.ndarray:
        """The weights of the leading states, of which `counts` gives the number in each sector."""
        return np.concatenate([weights[:count] for weights, count in zip(self.sector_weights, counts)])

    @cached_property
    def starts(self) -> list[list[int]]:
        """For each twist, the place where each sector begins on the leg of its block."""
        return [[0, 0, self.counts[grade(2, twist)], self.counts[grade(3, twist)]] for twist in (0, 1)]

    def leading(self, keep: int) -> list[int]:
        """How many of the `keep` largest states each sector has."""
        return list(np.bincount(self._sectors_by_weight[:keep], minlength=4).tolist())

    @cached_property
    def _sectors_by_weight(self) -> np.ndarray:
        return self.sectors[np.argsort(-self.weights.astype(np.float32), kind="stable")]

    def message(self, grams: Blocks, twists: Twists) -> np.ndarray:
        """The norm network's message out of an end, after one BP sweep. In the Vidal gauge it is the identity."""
        total = np.zeros((len(self.weights),) * 2)
        for (half, g), matrix in grams.items():
            states = self.states[twists[half], g]
            total[states[:, None], states] += matrix
        return total * (self.sectors[:, None] == self.sectors) / np.outer(self.weights, self.weights)


class BondGate(NamedTuple):
    """exp(i·angle·XX/2) across a bond. Each list is (end A, end B)."""

    bond: Bond
    grams: list[tuple[Blocks, Blocks]]  # an end has them for each new charge
    twists: list[Twists]
    angle: float
    limit: int
    cutoff: float
    dtype: str


class BondUpdate(NamedTuple):
    """A bond after its gate and truncation."""

    bond: Bond
    maps: tuple[Blocks, Blocks]  # M at each end: old states x new states
    loss: Loss
    norm: float  # ‖S‖, which the new weights were divided by


def update_bond(gate: BondGate) -> BondUpdate:
    """Applies the gate and truncates the bond. All new sectors are factored at once, as a stack."""
    bond, twists = gate.bond, gate.twists
    sectors = np.arange(4) if any(twists[0]) else np.array([0, 2])
    a, b = _block_diagonal_roots(gate, sectors.tolist())  # [new sector, row, s, state]

    # K = [[D, E], [E, D]], on columns (s, state)
    odd = bond.sectors >> 1
    keeps_charge = (sectors[:, None] >> 1 == odd)[:, None, None]
    same_half = bond.weights * keeps_charge
    other_half = bond.weights * np.where(keeps_charge, cos(gate.angle), sin(gate.angle) * (2 * odd - 1))
    a_core, b_core = ((m * same_half + m[:, :, ::-1] * other_half).reshape(*m.shape[:2], -1) for m in (a, b))

    is_quick = gate.dtype == "float32" and gate.cutoff >= _SMALLEST_FROM_GRAM
    u, s, v = (svd_from_gram if is_quick else svd)(a_core @ b.reshape(b_core.shape).mT)
    s = within_ranks(s, a_core, b_core)

    kept, loss = truncate(s.ravel(), gate.limit, gate.cutoff, gate.dtype)
    which, places = np.divmod(np.sort(kept), s.shape[1])
    norm = float(np.linalg.norm(s[which, places]))
    new = Bond(s[which, places] / norm, sectors[which])

    used = slice(places.max() + 1)
    columns = [(core.mT @ vectors[..., used])[which, :, places].T for core, vectors in ((b_core, v), (a_core, u))]
    maps: tuple[Blocks, Blocks] = ({}, {})
    for end, signed in enumerate(fix_signs(columns[0], columns[1], by=twists[0][0])):
        halves = signed.reshape(2, len(bond.weights), -1) / bond.weights[:, None]  # s, old state, new state
        for half, g in gate.grams[end][0]:
            twist = twists[end][half]
            maps[end][half, g] = halves[half].take(bond.states[twist, g], 0).take(new.states[twist, g], 1)
    return BondUpdate(new, maps, loss, norm)


def reweighted_grams(bond: Bond, twist: int, plain: Blocks, signed: Blocks, w: float) -> tuple[Blocks, Blocks]:
    """For each new charge of the bond, the Gram matrices in the norm where X, Y and Z count w.

    Half 1 is never I. Half 0 is I where n is even, so it counts (1+w)/2 + (-1)^n·(1-w)/2, with the new charge in n.
    """
    by_charge = tuple({key: w * gram for key, gram in plain.items()} for _ in (0, 1))
    for (half, g), gram in signed.items():
        own_signs = 1 - 2 * (bond.sectors[bond.states[twist, g]] >> 1)
        others_signed = own_signs[:, None] * gram
        for charge, sign in enumerate((1, -1)):
            by_charge[charge][half, g] = (1 + w) / 2 * plain[half, g] + sign * (1 - w) / 2 * others_signed
    return by_charge[0], by_charge[1]


def _block_diagonal_roots(gate: BondGate, sectors: list[int]) -> np.ndarray:
    """blockdiag(R_0, R_1) with RᵀR = G/(λλᵀ), for the blocks of G that can reach a new sector.

    It is [end, new sector, row, s, state], and padded with rows of zeros.
    """
    bond = gate.bond
    charges = 1 if gate.grams[0][1] is gate.grams[0][0] else 2  # that have Gram matrices of their own
    names = [(end, charge, key) for end in (0, 1) for charge in range(charges) for key in gate.grams[end][charge]]
    grams = [gate.grams[end][charge][key] for end, charge, key in names]
    rows = max(map(len, grams))
    roots = gram_root(padded(grams, rows), float(np.finfo(gate.dtype).eps))

    matrices = np.zeros((2, len(sectors), 2, rows, 2, len(bond.weights)))
    for (end, charge, (half, g)), root in zip(names, roots):
        twist = gate.twists[end][half]
        states = bond.states[twist, g]
        for place, sector in enumerate(sectors):
            if grade(sector, twist) == g and (sector >> 1) % charges == charge:
                matrices[end, place, half, :, half][:, states] = root[:, : len(states)]
    return np.reshape(matrices / bond.weights, (2, len(sectors), 2 * rows, 2, -1))
