"""The triangular factor R of a tall matrix on the device, by Cholesky-QR or Householder-QR."""

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.buffers import parts, tiles, view
from mpisim.devices.linalg import require_finite, unit_diagonal


def cholesky_factor(device: Device, tall: Array, spare: Array) -> np.ndarray | None:
    """Finds R from the Gram matrix, which is summed in float64. Returns None if that is not positive definite."""
    xp, columns = device.xp, tall.shape[1]
    pieces = parts(device, len(tall), tall.size)
    room = spare.view(np.float64)  # tiles are widened in the workspace, a share of it for each task
    share = len(room) // len(pieces)

    def of_part(index: int) -> Array:
        rows, total = tall[pieces[index]], xp.zeros((columns, columns))
        for tile in tiles(len(rows), columns, min(share, 4 * device.tile)):
            wide = view(room, rows[tile].shape, index * share)
            xp.copyto(wide, rows[tile])
            total += wide.T @ wide
        return total

    if share < columns:
        return None
    scaled, lengths = unit_diagonal(device.to_host(sum(device.map(of_part, range(len(pieces))))))
    np.fill_diagonal(scaled, 1.0)  # a column of zeros is no reason to give up
    try:
        return np.linalg.cholesky(scaled).T * lengths
    except np.linalg.LinAlgError:
        return None


def householder_factor(device: Device, tall: Array) -> np.ndarray:
    """Finds R tile by tile, since the library copies its input: R so far and the next rows are factored again."""
    xp, columns = device.xp, tall.shape[1]

    def reduce_rows(pieces: list[Array]) -> Array:
        triangle = xp.zeros((0, columns))
        for piece in pieces:
            # CuPy's R is a view that keeps its whole copy of the input alive.
            triangle = xp.linalg.qr(xp.concatenate([triangle, piece.astype(np.float64)]), mode="r").copy()
        return triangle

    def of_part(part: slice) -> Array:
        rows, at_once = tall[part], householder_rows(len(tall), columns, device.tile)
        return reduce_rows([rows[tile] for tile in tiles(len(rows), 1, at_once)])

    triangles = device.map(of_part, parts(device, len(tall), tall.size // 4))
    triangle = device.to_host(triangles[0] if len(triangles) == 1 else reduce_rows(triangles))
    require_finite(triangle)
    return triangle


def householder_rows(rows: int, columns: int, tile: int) -> int:
    """How many rows one call of the library's QR takes."""
    return max(4 * columns, min(tile // columns, rows // 32))
