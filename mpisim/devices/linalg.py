"""Small factorisations. They run on the host in float64, whatever the device, and fail loudly."""

from contextlib import suppress

import numpy as np

from mpisim.common.errors import NumericalError


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, S and V, with matrix = U·diag(S)·Vᵀ."""
    require_finite(matrix)
    try:
        u, s, vt = np.linalg.svd(matrix, full_matrices=False)
        return u, s, vt.T
    except np.linalg.LinAlgError:
        pass
    try:
        return _svd_by_eigh(matrix)
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"an SVD of shape {matrix.shape} failed, and so did the fall-back: {error}") from error


def svd_from_gram(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same in half the time, without the singular values below 1e-7 of the largest."""
    if len(matrix) > matrix.shape[1]:
        v, s, u = svd_from_gram(matrix.T)
        return u, s, v
    require_finite(matrix)
    try:
        squares, u = np.linalg.eigh(matrix @ matrix.T)
    except np.linalg.LinAlgError:
        return svd(matrix)
    real = np.flatnonzero(squares > 1e-14 * squares.max(initial=0.0))[::-1]
    u, s = u[:, real], np.sqrt(squares[real])
    return u, s, matrix.T @ u / s


def _svd_by_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[[0, M], [Mᵀ, 0]] has the eigenvalues ±S with eigenvectors (u, ±v)/√2, and nothing gets squared."""
    rows, columns = matrix.shape
    joined = np.block([[np.zeros((rows, rows)), matrix], [matrix.T, np.zeros((columns, columns))]])
    values, vectors = np.linalg.eigh(joined)
    values, vectors = values[::-1][: min(rows, columns)], np.sqrt(2) * vectors[:, ::-1][:, : min(rows, columns)]
    return vectors[:rows], np.clip(values, 0, None), vectors[rows:]


def fix_signs(first: np.ndarray, second: np.ndarray, by: int) -> tuple[np.ndarray, np.ndarray]:
    """Flips pairs of columns by a rule on the first (by=0) or second, so that no result depends on LAPACK's signs."""
    judged = (first, second)[by]
    signs = np.copysign(1.0, np.arange(2 * len(judged), len(judged), -1.0) @ (judged * judged * judged))
    return first * signs, second * signs


def unit_diagonal(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C and d with gram = d·C·d. Rounding is then equally large everywhere in C, however graded the states are."""
    require_finite(gram)
    lengths = np.sqrt(np.abs(gram.diagonal()))
    inverse = 1 / np.where(lengths > 0, lengths, 1.0)
    return gram * inverse[:, None] * inverse, lengths


def gram_root(gram: np.ndarray, noise: float) -> np.ndarray:
    """R with RᵀR = gram, without the rows that hold only rounding of relative size `noise`."""
    scaled, lengths = unit_diagonal(gram)
    with suppress(np.linalg.LinAlgError):  # the usual case, at a tenth of the cost
        lower = np.linalg.cholesky(scaled)
        if lower.diagonal().min(initial=1.0) ** 2 > 1000 * noise:
            return lower.T * lengths
    try:
        values, vectors = np.linalg.eigh(scaled)
    except np.linalg.LinAlgError:
        vectors, values, _ = svd(scaled)
    real = values > noise
    return np.sqrt(values[real])[:, None] * vectors[:, real].T * lengths


def require_finite(array: np.ndarray) -> None:
    if not np.isfinite(array).all():
        raise NumericalError("a tensor holds a NaN or an infinity")
