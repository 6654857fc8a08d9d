"""Where to draw each site of a lattice."""

import numpy as np

from mpisim.model.lattice import Lattice
from mpisim.settings.config import Config

_RELAXED_UP_TO = 600  # sites; the layout takes their square in memory


def site_positions(config: Config) -> np.ndarray:
    """Each site's place on the page as [site, (x, y)], with bonds about 1 long and y downwards."""
    if config.graph.shape and len(config.graph.shape) == 2:
        rows, columns = np.divmod(np.arange(config.graph.size), config.graph.shape[1])
        shear, height = (0.5, np.sqrt(3) / 2) if config.lattice == "triangular" else (0.0, 1.0)
        return np.column_stack([columns - shear * rows, height * rows])
    if config.graph.cells is None:
        return _layout(config.graph)
    rows, columns = np.array(config.graph.cells).T
    if config.lattice == "honeycomb":  # pull the brick wall into hexagons
        return np.column_stack([np.sqrt(3) / 2 * columns, 1.5 * rows + np.where((rows + columns) % 2, -0.25, 0.25)])
    return np.column_stack([columns, rows]).astype(float)


def _layout(lattice: Lattice) -> np.ndarray:
    """Distances on the page follow those in the graph: classical scaling, then stress majorisation."""
    size = lattice.size
    if size > _RELAXED_UP_TO:
        return np.column_stack(np.divmod(np.arange(size), int(np.sqrt(size))))[:, ::-1].astype(float)
    steps = np.full((size, size), np.nan)
    for site in range(size):
        found = lattice.distances(site)
        steps[site, list(found)] = list(found.values())
    steps[np.isnan(steps)] = np.nanmax(steps) + 1
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ steps**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + np.random.default_rng(0).normal(0, 0.01, (size, 2))
    pull = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)[..., None]
    for _ in range(100):
        offsets = points[:, None] - points
        targets = points + steps[..., None] * offsets / (np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-12)
        points = (points + (pull * targets).sum(axis=1) / pull.sum(axis=1)) / 2
    return np.asarray(points)
