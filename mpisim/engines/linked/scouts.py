"""Watches for news from sites that no box reaches.

If nothing moves within reach, as far from a domain wall, all orders agree, and go on agreeing after the front has
arrived. So a *scout* runs a line of sites from the observable outwards, as it is and with its far spin turned.
When the near spin can tell the two apart, sites beyond the boxes have begun to matter.
"""

from collections.abc import Collection
from itertools import product

import numpy as np

from mpisim.engines.linked.boxes import Box, Catalogue, Sites
from mpisim.engines.linked.sums import ORDERS, Readings, Sums
from mpisim.model.paulis import X, Y, Z

_ASKEW = np.array([0.3, 0.4, 0.5])  # so that the turned spin differs along every axis


def scout_boxes(catalogue: Catalogue, lines: list[Sites]) -> list[tuple[Box, Box]]:
    """For each distinct line, its run as it is and with the far spin turned."""
    distinct = {catalogue.cluster(tuple(sorted(line))).in_box(((line[0], X),)): line for line in lines}
    pairs = []
    for line in distinct.values():
        spins = catalogue.spins[list(line)]
        turned, direction = spins.copy(), _ASKEW - spins[-1, 1:]
        turned[-1, 1:] = direction / np.linalg.norm(direction)
        form = catalogue.form(line)
        pairs.append((Box(line, spins, (*form, "as it is")), Box(line, turned, (*form, "turned"))))
    return pairs


def scout_sums(pairs: list[tuple[Box, Box]], readings: Readings) -> Sums:
    """Three rows for each line: how far the near spin differs between its two runs."""
    sums = Sums(3 * len(pairs))
    for row, (pair, pauli) in enumerate(product(pairs, (X, Y, Z))):
        for sign, box in zip((1, -1), pair):
            sums.add(row, [sign] * ORDERS, readings.number(box, ((0, pauli),)))
    return sums


def lines_out(catalogue: Catalogue, sources: Sites, reached: Collection[int], most_sites: int) -> list[Sites]:
    """Shortest paths from the sources towards the nearest site beyond reach, on each side."""
    graph, points = catalogue.graph, catalogue.points
    distances = graph.distances(*sources)
    lines: dict[tuple[int, bool], Sites] = {}
    for site in (site for site in distances if site not in reached):
        path = [site]
        while distances[path[-1]]:
            path.append(min(graph.neighbours[path[-1]], key=distances.__getitem__))
        step = points[site] - points[path[-1]]
        axis = int(np.abs(step).argmax())
        lines.setdefault((axis, bool(step[axis] > 0)), tuple(path[::-1][:most_sites]))
        if len(lines) == 2 * points.shape[1] or len(path) > 2 * most_sites:
            break
    return list(lines.values())
