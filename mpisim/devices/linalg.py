"""Small factorisations. They run on the host in float64, whatever the device, and fail loudly."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mpisim.common.errors import NumericalError


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, S and V, with matrix = U·diag(S)·Vᵀ. It may be a stack of matrices, as in all that follows."""
    require_finite(matrix)
    try:
        u, s, vt = np.linalg.svd(matrix, full_matrices=False)
        return u, s, vt.mT
    except np.linalg.LinAlgError:
        pass
    try:
        return _svd_by_eigh(matrix)
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"an SVD of shape {matrix.shape} failed, and so did the fall-back: {error}") from error


def svd_from_gram(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An SVD by way of the Gram matrix, in half the time. Values below 1e-7 of the largest come out as 0."""
    if matrix.shape[-2] > matrix.shape[-1]:
        v, s, u = svd_from_gram(matrix.mT)
        return u, s, v
    require_finite(matrix)
    try:
        squares, u = np.linalg.eigh(matrix @ matrix.mT)
    except np.linalg.LinAlgError:
        return svd(matrix)
    squares, u = squares[..., ::-1], u[..., ::-1].copy()
    is_real = squares > 1e-14 * squares[..., :1]
    s = np.sqrt(np.where(is_real, squares, 0.0))
    return u, s, matrix.mT @ u / np.where(is_real, s, np.inf)[..., None, :]


def _svd_by_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[[0, M], [Mᵀ, 0]] has the eigenvalues ±S with eigenvectors (u, ±v)/√2, and nothing gets squared."""
    *stack, rows, columns = matrix.shape
    joined = np.zeros((*stack, rows + columns, rows + columns))
    joined[..., rows:, :rows] = matrix.mT  # eigh reads the lower triangle
    values, vectors = (found[..., ::-1][..., : min(rows, columns)] for found in np.linalg.eigh(joined))
    return np.sqrt(2) * vectors[..., :rows, :], np.clip(values, 0, None), np.sqrt(2) * vectors[..., rows:, :]


def fix_signs(
    first: np.ndarray, second: np.ndarray, by: int, lengths: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Flips pairs of columns by a rule on the first (by=0) or second, so that no result depends on LAPACK's signs.

    `lengths` are the rows of each matrix in a stack that is padded with zeros.
    """
    judged = (first, second)[by]
    rows = judged.shape[-2]
    weights = 2 * (rows if lengths is None else lengths[:, None, None]) - np.arange(rows, dtype=float)[None]
    signs = np.copysign(1.0, weights @ (judged * judged * judged))
    return first * signs, second * signs


def unit_diagonal(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C and d with gram = d·C·d. Rounding is then equally large everywhere in C, however graded the states are."""
    require_finite(gram)
    lengths = np.sqrt(np.abs(_diagonal(gram)))
    inverse = 1 / np.where(lengths > 0, lengths, 1.0)
    return gram * inverse[..., :, None] * inverse[..., None, :], lengths


def gram_root(gram: np.ndarray, noise: float) -> np.ndarray:
    """R with RᵀR = gram. Rows that would hold only rounding, of relative size `noise`, are zero."""
    scaled, lengths = unit_diagonal(gram)
    padding = (lengths == 0)[..., None] * np.eye(gram.shape[-1])
    with suppress(np.linalg.LinAlgError):  # the usual case, at a tenth of the cost
        lower = np.linalg.cholesky(scaled + padding)
        if _diagonal(lower).min(initial=1.0) ** 2 > 1000 * noise:
            return lower.mT * lengths[..., None, :]
    try:
        values, vectors = (found[..., ::-1] for found in np.linalg.eigh(scaled))
    except np.linalg.LinAlgError:
        vectors, values, _ = svd(scaled)
    return np.sqrt(np.where(values > noise, values, 0.0))[..., None] * vectors.mT * lengths[..., None, :]


def padded(matrices: Sequence[np.ndarray], size: int) -> np.ndarray:
    """Square matrices as one stack, since a call on a small matrix costs more than its work."""
    stack = np.zeros((len(matrices), size, size))
    for place, matrix in zip(stack, matrices):
        place[: len(matrix), : len(matrix)] = matrix
    return stack


def within_ranks(spectra: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The singular values of a product of two stacks, with 0 for those that come from rounding in their empty rows."""
    ranks = np.minimum(first.any(axis=2).sum(axis=1), second.any(axis=2).sum(axis=1))
    return np.where(np.arange(spectra.shape[1]) < ranks[:, None], spectra, 0.0)


def _diagonal(matrix: np.ndarray) -> np.ndarray:
    return matrix.diagonal(axis1=-2, axis2=-1)


def require_finite(array: np.ndarray) -> None:
    if not np.isfinite(array).all():
        raise NumericalError("a tensor holds a NaN or an infinity")
