"""Coordinates for a lattice's sites, such that no bond is longer than one step in any direction.

A named lattice brings its own. A circuit or a graph has only its bonds, so the usual layouts are tried on those.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mpisim.model.catalogue import FIXED
from mpisim.model.lattice import Lattice

_MOST_STRIDES = 8  # distinct differences between the numbers of a bond's sites, in a grid that is numbered in rows


@lru_cache(maxsize=16)
def coordinates(lattice: Lattice) -> np.ndarray | None:
    """[site, direction], from 0 on. None if the lattice wraps round, or if no layout fits its bonds."""
    own = lattice.coordinates()
    ends = np.array(lattice.edges, int).reshape(-1, 2)

    def steps(points: np.ndarray) -> np.ndarray:
        return np.abs(points[ends[:, 0]] - points[ends[:, 1]])

    layouts = _layouts(lattice) if own is None else [own]
    fitting = [points for points in layouts if (steps(points) <= 1).all()]
    if not fitting:
        return None
    fewest_diagonals = min(fitting, key=lambda points: steps(points).sum())
    return np.asarray(fewest_diagonals - fewest_diagonals.min(axis=0))


def _layouts(lattice: Lattice) -> Iterator[np.ndarray]:
    """Each gives every site a point of its own."""
    side_by_side = _from_corners(lattice)
    if len(np.unique(side_by_side, axis=0)) == lattice.size:
        yield side_by_side
    yield from _numbered_in_rows(lattice)
    for processor in (build() for build in FIXED.values()):
        if lattice.size <= processor.size:
            yield np.array(processor.cells)[: lattice.size]


def _from_corners(lattice: Lattice) -> np.ndarray:
    """Chains and full rectangles in any numbering, with the connected parts side by side.

    In a rectangle, the distances from the two ends of a side give a site's row and column.
    """
    points, left = np.zeros((lattice.size, 2), int), 0
    for part in lattice.components:
        fewest = min(len(lattice.neighbours[site]) for site in part)
        first, *others = [site for site in sorted(part) if len(lattice.neighbours[site]) == fewest]
        from_first = lattice.distances(first)
        second = min(others, key=from_first.__getitem__, default=first)
        from_second, width = lattice.distances(second), from_first[second]
        for site in part:
            column = (from_first[site] - from_second[site] + width) // 2
            points[site] = from_first[site] - column, left + column
        left += width + 1
    return points


def _numbered_in_rows(lattice: Lattice) -> Iterator[np.ndarray]:
    """Grids of two or three directions, which may have holes and diagonal bonds."""
    strides = sorted({b - a for a, b in lattice.edges})
    if len(strides) > _MOST_STRIDES:
        return
    sites = np.arange(lattice.size)
    widths = sorted({stride + shift for stride in strides for shift in (-1, 0, 1)} - {0, 1})
    for width in widths:
        yield np.column_stack(np.divmod(sites, width))
        for area in (area for area in strides if area > width and area % width == 0):
            yield np.column_stack([sites // area, sites % area // width, sites % width])
