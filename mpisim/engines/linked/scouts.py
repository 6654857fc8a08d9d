"""Watches for news from sites that no box reaches.

If nothing moves within reach, as far from a domain wall, all orders agree, and go on agreeing after the front has
arrived. So a *scout* runs a line of sites from the observable outwards, as it is and with its far spin turned.
When the near spin can tell the two apart, sites beyond the boxes have begun to matter.
"""

from collections.abc import Collection, Iterable
from itertools import permutations, product
from math import sin

import numpy as np

from mpisim.engines.linked.boxes import Box, Catalogue, Sites
from mpisim.engines.linked.sums import ORDERS, Readings, Sums
from mpisim.engines.linked.windows import Windows
from mpisim.model.gates import Circuit, Rotation, sites_of
from mpisim.model.lattice import Lattice
from mpisim.model.paulis import X, Y, Z

_ASKEW = np.array([0.3, 0.4, 0.5])  # so that the turned spin differs along every axis
_MOST_ROUTES = 4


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


def scout_sums(graph: Lattice, pairs: list[tuple[Box, Box]], readings: Readings) -> Sums:
    """Three rows for each line: how far the near spin differs between its two runs, times the paths it stands for."""
    sums = Sums(3 * len(pairs))
    for row, (pair, pauli) in enumerate(product(pairs, (X, Y, Z))):
        paths = _most_paths(graph, pair[0].sites)
        for sign, box in zip((1, -1), pair):
            sums.add(row, [sign * paths] * ORDERS, readings.number(box, ((0, pauli),)))
    return sums


def _most_paths(graph: Lattice, line: Sites) -> int:
    """The most shortest paths that lead from the line's start to one site as far away as its end."""
    distances, paths = graph.distances(line[0]), {line[0]: 1}
    for site, distance in distances.items():
        if 0 < distance <= distances[line[-1]]:
            paths[site] = sum(paths[other] for other in graph.neighbours[site] if distances[other] < distance)
    return max(paths.values())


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


def strongest_routes(
    windows: Windows, circuit: Circuit, supports: Iterable[Sites], order: int, layers: int
) -> list[Sites]:
    """The paths on which the gates, in their order, carry most of an operator out of every box of this order.

    They need not be the shortest. A path's strength is the product of the sines of its gates' angles.
    """
    gates = [gate for gate in circuit.bond_gates if isinstance(gate, Rotation)]
    hops = [(a, b, abs(sin(gate.angle))) for gate in gates for a, b in permutations(sites_of(gate))] * layers
    found: list[tuple[float, Sites]] = []
    for sources in supports:
        inside: dict[int, tuple[float, Sites]] = {site: (1.0, (site,)) for site in sources}  # the best to each site
        leaving: dict[int, tuple[float, Sites]] = {}
        for near, far, share in hops:
            if near not in inside or far in inside[near][1]:
                continue
            strength, route = inside[near][0] * share, (*inside[near][1], far)
            best = inside if windows.order_of([*sources, *route]) <= order else leaving
            if (strength, len(route)) > _rank(best.get(far, (0.0, ()))):
                best[far] = strength, route
        found += leaving.values()
    return [route for _, route in sorted(found, key=_rank, reverse=True)[:_MOST_ROUTES]]


def _rank(found: tuple[float, Sites]) -> tuple[float, int]:
    """Of equally strong routes the longest counts, since `lines_out` has the shortest."""
    return found[0], len(found[1])
