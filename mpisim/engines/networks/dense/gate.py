"""A two-site gate on the two ends of a bond, as in simple update. All of it is small, on the host and in float64.

Each end is first reduced to the factor R of a QR. The gate is a short sum of products, so each R takes its own factor.
The SVD of the two together gives the bond's new states, of which the largest are kept.
"""

from typing import NamedTuple

import numpy as np

from mpisim.devices.linalg import fix_signs, gram_root, svd, svd_from_gram
from mpisim.engines.networks.bonds import Loss, truncate

ROUNDING = 2e-13  # of the operator's norm; the bonds are factored in float64


class GateResult(NamedTuple):
    """A bond after its gate and truncation."""

    weights: np.ndarray  # the new λ
    bridges: list[np.ndarray]  # for each end: (new Pauli, new state) x (old Pauli, old state)
    loss: Loss
    norm: float  # of the kept singular values, which the operator was divided by


def gate_factors(gate: np.ndarray) -> list[np.ndarray]:
    """A 16x16 gate as a sum of products, 4 for a rotation. For each end: [new Pauli, old Pauli, term]."""
    left, strengths, right = svd(gate.reshape(4, 4, 4, 4).transpose(0, 2, 1, 3).reshape(16, 16))
    terms = strengths > 1e-14 * strengths[0]
    return [(side[:, terms] * np.sqrt(strengths[terms])).reshape(4, 4, -1) for side in (left, right)]


def gate_root(reduced: np.ndarray, is_gram: bool, factor: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """R of one end after its factor of the gate, with columns (term, state).

    `reduced` is that end's R before the gate, with columns (Pauli, state), or else its Gram matrix RᵀR.
    """
    if is_gram:
        states, terms = len(reduced) // 4, factor.shape[2]
        overlaps = np.tensordot(factor, factor, (0, 0))  # Pauli, term, Pauli', term'
        gram = reduced.reshape(4, states, 4, states)
        after = np.tensordot(overlaps, gram, ((0, 2), (0, 2)))  # term, term', state, state'
        root = gram_root(after.transpose(0, 2, 1, 3).reshape(terms * states, -1), float(np.finfo(dtype).eps))
        return np.asarray(root[root.any(axis=1)])
    opened = np.tensordot(reduced.reshape(len(reduced), 4, -1), factor, (1, 1))  # row, state, Pauli, term
    tall = opened.transpose(0, 2, 3, 1).reshape(4 * len(reduced), -1)
    return np.asarray(np.linalg.qr(tall, mode="r")) if len(tall) > tall.shape[1] else tall


def split_gate(
    roots: list[np.ndarray], factors: list[np.ndarray], limit: int, cutoff: float, dtype: str, quick: bool = False
) -> GateResult | None:
    """Splits the two ends by an SVD, and truncates it. With `quick`, values below 1e-7 of the largest may be lost.

    None if the gate's noise leaves only rounding of the operator.

    The paper rebuilds Q·U·√S and then divides the environment out. That equals the old tensor times a small bridge
    matrix, so neither Q nor an inverse message is ever formed.
    """
    u, s, v = (svd_from_gram if quick else svd)(roots[0] @ roots[1].T)
    if not s.max(initial=0.0) > ROUNDING:
        return None
    kept, loss = truncate(s, limit, cutoff, dtype)
    norm = float(np.linalg.norm(s[kept]))

    bridges = []
    for factor, columns in zip(factors, (roots[1].T @ v[:, kept], roots[0].T @ u[:, kept])):
        scaled = columns / np.sqrt(s[kept] * norm)
        projector = scaled.reshape(factor.shape[2], -1, len(kept))  # term, state, new state
        bridges.append(np.tensordot(factor, projector, (2, 0)).reshape(-1, len(kept)))  # (new, old Pauli, state), new
    signed = [bridge.reshape(4, -1, len(kept)).transpose(0, 2, 1) for bridge in fix_signs(bridges[0], bridges[1], by=0)]
    return GateResult(s[kept] / norm, [bridge.reshape(4 * len(kept), -1) for bridge in signed], loss, norm)
