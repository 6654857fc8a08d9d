"""A two-site gate on the two triangular factors of a bond. All of it is small, on the host and in float64."""

from dataclasses import dataclass

import numpy as np

from mpisim.devices.linalg import fix_signs, svd
from mpisim.engines.bonds import truncate


@dataclass(frozen=True)
class GateResult:
    weights: np.ndarray  # the new λ
    bridges: list[np.ndarray]  # for each end: (new Pauli, new state) x (old Pauli, old state)
    lost: float
    norm: float  # of the kept singular values, which the operator was divided by


def split_gate(triangles: list[np.ndarray], gate: np.ndarray, limit: int, cutoff: float, dtype: str) -> GateResult:
    """Contracts the 16x16 gate with R_1 and R_2, whose columns are (Pauli, state), and truncates by SVD.

    The paper rebuilds Q·U·√S and then divides the environment out. That equals the old tensor times a small bridge
    matrix, so neither Q nor an inverse message is ever formed.
    """
    left, strengths, right = svd(gate.reshape(4, 4, 4, 4).transpose(0, 2, 1, 3).reshape(16, 16))
    terms = strengths > 1e-14 * strengths[0]  # the gate is a sum of this many products, 4 for XX
    factors = [
        (side[:, terms] * np.sqrt(strengths[terms])).reshape(4, 4, -1) for side in (left, right)
    ]  # new, old, term

    reduced: list[np.ndarray] = []
    for triangle, factor in zip(triangles, factors):
        opened = np.tensordot(triangle.reshape(len(triangle), 4, -1), factor, (1, 1))  # row, state, Pauli, term
        tall = opened.transpose(0, 2, 3, 1).reshape(4 * len(triangle), -1)
        reduced.append(np.asarray(np.linalg.qr(tall, mode="r")))
    u, s, v = svd(reduced[0] @ reduced[1].T)
    kept, lost = truncate(s, limit, cutoff, dtype)
    norm = np.linalg.norm(s[kept])

    bridges = []
    for factor, columns in zip(factors, (reduced[1].T @ v[:, kept], reduced[0].T @ u[:, kept])):
        projector = (columns / np.sqrt(s[kept] * norm)).reshape(
            factor.shape[2], -1, len(kept)
        )  # term, state, new state
        bridges.append(
            np.tensordot(factor, projector, (2, 0)).reshape(-1, len(kept))
        )  # (new, old Pauli, state), new state
    signed = [bridge.reshape(4, -1, len(kept)).transpose(0, 2, 1) for bridge in fix_signs(bridges[0], bridges[1], by=0)]
    return GateResult(s[kept] / norm, [bridge.reshape(4 * len(kept), -1) for bridge in signed], lost, float(norm))
