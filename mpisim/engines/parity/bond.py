"""A bond's states, their two charges, and the XX gate on them. All of it is small, on the host and in float64.

A state's sector is 2q + r. q is the parity of X and Y. r is the charge of time reversal, which is conserved on
bipartite lattices and is 0 elsewhere. Half s of a site sees one combination of them, the state's grade.
"""

from dataclasses import dataclass
from functools import cached_property
from math import cos, sin
from typing import NamedTuple

import numpy as np

from mpisim.devices.linalg import fix_signs, gram_root, svd
from mpisim.engines.bonds import Loss, truncate

Twists = tuple[int, int]  # of a site's two halves: whether q enters the grade
Blocks = dict[tuple[int, int], np.ndarray]  # a matrix on the states of each (half, grade)


def grade(sector: int, twist: int) -> int:
    return (sector & 1) ^ (sector >> 1 & twist)


@dataclass(frozen=True)
class Bond:
    weights: np.ndarray  # λ, by sector and then largest first; Σλ² = 1
    sectors: np.ndarray

    @cached_property
    def counts(self) -> list[int]:
        return list(np.bincount(self.sectors, minlength=4).tolist())

    @cached_property
    def states(self) -> dict[tuple[int, int], np.ndarray]:
        """The states of each (twist, grade), which are one leg of a block. The even ones come first."""
        grades = [(self.sectors & 1) ^ (self.sectors >> 1 & twist) for twist in (0, 1)]
        return {(twist, g): np.flatnonzero(grades[twist] == g) for twist in (0, 1) for g in (0, 1)}

    @cached_property
    def sector_weights(self) -> list[np.ndarray]:
        return [self.weights[self.sectors == sector] for sector in range(4)]

    def first_weights(self, counts: list[int]) -> np.ndarray:
        """Those of so many leading states in each sector."""
        return np.concatenate([weights[:count] for weights, count in zip(self.sector_weights, counts)])

    def start(self, sector: int, twist: int) -> int:
        """Where a sector begins on the leg of its block."""
        return self.counts[grade(sector, twist)] if sector >> 1 else 0

    def leading(self, keep: int) -> list[int]:
        """How many of the `keep` largest states each sector has."""
        chosen = np.argsort(-self.weights.astype(np.float32), kind="stable")[:keep]
        return list(np.bincount(self.sectors[chosen], minlength=4).tolist())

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


@dataclass(frozen=True)
class BondUpdate:
    bond: Bond
    maps: tuple[Blocks, Blocks]  # M at each end: old states x new states
    loss: Loss
    norm: float  # ‖S‖, which the new weights were divided by


def update_bond(gate: BondGate) -> BondUpdate:
    """Applies the gate and truncates the bond."""
    bond, grams, twists, angle, limit, cutoff, dtype = gate
    size, weights, odd = len(bond.weights), bond.weights, bond.sectors >> 1
    roots: list[Blocks] = []

    factors = {}
    for charge in (0, 1):
        if not roots or grams[0][1] is not grams[0][0]:
            roots = [_roots(bond, grams[end][charge], twists[end], float(np.finfo(dtype).eps)) for end in (0, 1)]
        # K = [[D, E], [E, D]], on columns (s, state)
        same_half = weights * (odd == charge)
        other_half = weights * np.where(odd == charge, cos(angle), sin(angle) * (2 * odd - 1))
        for sector in (2 * charge, 2 * charge + 1) if any(twists[0]) else (2 * charge,):
            a, b = (_block_diagonal(bond, roots[end], sector, twists[end]) for end in (0, 1))
            if len(a) and len(b):
                a_core, b_core = ((m * same_half + m[:, ::-1] * other_half).reshape(len(m), -1) for m in (a, b))
                u, s, v = svd(a_core @ b.reshape(len(b), -1).T)
                factors[sector] = (s, *fix_signs(b_core.T @ v, a_core.T @ u, by=twists[0][0]))

    spectrum = np.concatenate([np.zeros(0), *(s for s, _, _ in factors.values())])
    kept, loss = truncate(spectrum, limit, cutoff, dtype)
    kept.sort()
    sectors = np.repeat(list(factors), [len(s) for s, _, _ in factors.values()])
    norm = float(np.linalg.norm(spectrum[kept]))
    new = Bond(spectrum[kept] / norm, sectors[kept])

    maps: tuple[Blocks, Blocks] = ({}, {})
    for end in (0, 1):
        columns = np.concatenate([factor[1 + end] for factor in factors.values()], axis=1)[:, kept]
        halves = columns.reshape(2, size, -1) / weights[:, None]  # s, old state, new state
        for half, g in roots[end]:
            twist = twists[end][half]
            maps[end][half, g] = halves[half][bond.states[twist, g][:, None], new.states[twist, g]]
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


def _roots(bond: Bond, grams: Blocks, twists: Twists, noise: float) -> Blocks:
    """R with RᵀR = G/(λλᵀ), for each block of G."""
    return {(s, g): gram_root(gram, noise) / bond.weights[bond.states[twists[s], g]] for (s, g), gram in grams.items()}


def _block_diagonal(bond: Bond, roots: Blocks, sector: int, twists: Twists) -> np.ndarray:
    """blockdiag(R_0, R_1) for the blocks that can reach one new sector, as [row, s, state]."""
    keys = [(half, grade(sector, twists[half])) for half in (0, 1)]
    size, present = len(bond.weights), [key for key in keys if key in roots]
    matrix, row = np.zeros((sum(len(roots[key]) for key in present), 2, size)), 0
    for half, g in present:
        root = roots[half, g]
        matrix[row : row + len(root), half, bond.states[twists[half], g]] = root
        row += len(root)
    return matrix
