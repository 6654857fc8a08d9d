"""Wave vectors on a lattice, in radians per bond length. Their components go in the order of the grid's lengths."""

from itertools import pairwise
from typing import Any

import numpy as np

from mpisim.analysis.positions import site_positions
from mpisim.common.errors import InputError
from mpisim.settings.config import Config

_POINTS = 120  # of a path, about
_ROOT_3 = np.sqrt(3)

# The corners of the usual path through each Brillouin zone, in units of π: by the lattice, or else by its dimensions.
_PATHS: dict[str | int, list[tuple[str, tuple[float, ...]]]] = {
    1: [("0", (0,)), ("π/2", (0.5,)), ("π", (1,)), ("3π/2", (1.5,)), ("2π", (2,))],
    2: [("Γ", (0, 0)), ("X", (0, 1)), ("M", (1, 1)), ("Γ", (0, 0))],
    3: [("Γ", (0, 0, 0)), ("X", (0, 0, 1)), ("M", (0, 1, 1)), ("Γ", (0, 0, 0)), ("R", (1, 1, 1))],
    "triangular": [("Γ", (0, 0)), ("K", (0, 4 / 3)), ("M", (1 / _ROOT_3, 1)), ("Γ", (0, 0))],
    "honeycomb": [("Γ", (0, 0)), ("K", (0, 4 / 3 / _ROOT_3)), ("M", (1 / 3, 1 / _ROOT_3)), ("Γ", (0, 0))],
}


def has_geometry(config: Config) -> bool:
    return config.graph.size > 1 and config.graph.coordinates() is not None


def usual_path(config: Config) -> tuple[np.ndarray, dict[int, str]]:
    """Evenly spaced wave vectors as [point, direction], and the names of the path's corners by their index."""
    dimensions = _places(config)[0].shape[1]
    corners = _PATHS.get(config.lattice, _PATHS[2]) if dimensions == 2 else _PATHS[dimensions]
    vectors = np.pi * np.array([vector for _, vector in corners])
    spacing = np.linalg.norm(np.diff(vectors, axis=0), axis=1).sum() / _POINTS
    path, names = [vectors[0]], {0: corners[0][0]}
    for (start, end), (name, _) in zip(pairwise(vectors), corners[1:]):
        count = round(float(np.linalg.norm(end - start)) / spacing)
        path += list(np.linspace(start, end, count + 1)[1:])
        names[len(path) - 1] = name
    return np.array(path), names


def checked_vectors(config: Config, given: Any) -> np.ndarray:
    """The user's wave vectors as [point, direction]. On a chain they may be plain numbers."""
    dimensions = _places(config)[0].shape[1]
    form = (
        "numbers"
        if dimensions == 1
        else f"vectors of {dimensions} numbers each, in a flag as {'0:' * (dimensions - 1)}pi"
    )
    refusal = InputError(f"wave_vectors: on {config.lattice_label}, give a list of {form}")
    try:
        vectors = np.array(given, float)
    except (TypeError, ValueError):
        raise refusal from None
    if vectors.ndim == 1 and dimensions == 1:
        vectors = vectors[:, None]
    if vectors.ndim != 2 or vectors.shape[1] != dimensions or not vectors.size or not np.isfinite(vectors).all():
        raise refusal
    return vectors


def phases(config: Config, vectors: np.ndarray) -> np.ndarray:
    """exp(iq·d) as [point, site], where d leads from the observable's site by the shortest way."""
    places, periods = _places(config)
    (source,) = config.problem.observable_sites
    found = np.ones((len(vectors), len(places)), complex)
    for components, offsets, period in zip(vectors.T, (places - places[source]).T, periods):
        if period:
            offsets = (offsets + period / 2) % period - period / 2
        factors = np.exp(1j * np.outer(components, offsets))
        is_opposite = (offsets == -period / 2) & (period > 0)  # both ways round are as short, so each counts half
        found *= np.where(is_opposite, factors.real, factors)
    return found


def _places(config: Config) -> tuple[np.ndarray, np.ndarray]:
    """The sites as [site, direction], and each direction's period, or 0. A direction of length 1 is left out."""
    graph, coordinates = config.graph, config.graph.coordinates()
    if coordinates is None or graph.size == 1:
        raise InputError(f"{config.lattice_label} has no geometry, and so no wave vectors; use a named lattice")
    is_extended = np.ptp(coordinates, axis=0) > 0
    periods = np.multiply(graph.shape, graph.periodic) if graph.shape else np.zeros(2, int)
    if is_extended.tolist() == [True, True]:  # the drawing has the true angles between bonds
        return site_positions(config)[:, ::-1], periods
    return coordinates[:, is_extended].astype(float), periods[is_extended]
