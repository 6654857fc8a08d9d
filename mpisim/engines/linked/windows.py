"""The rectangles round some strings, order by order, and how often each counts in the expansion.

Let f(B) be a string's expectation on the sites of the rectangle B alone, and 0 if B lacks a site of the string. B's own
share is W(B) = Σ (−1)^|S|·f(B with the sides in S moved in by one), over all subsets S of its sides. Summed over all
rectangles, W gives the exact value. Order n sums those whose sides add up to at most n. This is the rectangular
linked-cluster expansion.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import comb
from typing import NamedTuple

from mpisim.engines.linked.boxes import Catalogue, Sites

Point = tuple[int, ...]


class Window(NamedTuple):
    """A rectangle round one support."""

    support: int  # its index
    sites: Sites  # those of the rectangle that bonds inside it join to the support; the others cannot matter
    order: int
    open_sides: int  # those that are not on the lattice's boundary


class Windows:
    """A *support* is the sites of a string."""

    def __init__(self, catalogue: Catalogue, supports: Sequence[Sites]) -> None:
        self._graph, self.supports, points = catalogue.graph, supports, catalogue.points
        self._extent: Point = tuple((points.max(axis=0) + 1).tolist())
        self._site_at = {tuple(point): site for site, point in enumerate(points.tolist())}
        self._points = points
        self._corners = [self._corners_of(support) for support in supports]
        self.first_orders = [self.order_of(support) for support in supports]
        self.whole: Sites = tuple(sorted(self._graph.distances(*(site for sites in supports for site in sites))))
        self.last_order = sum(self._extent)  # its one rectangle is the lattice
        self._by_order: dict[int, list[Window]] = {}

    def order_of(self, sites: Sequence[int]) -> int:
        """That of the smallest rectangle round these sites."""
        return sum(high - low + 1 for low, high in zip(*self._corners_of(sites)))

    def highest_order(self, most_sites: int) -> int:
        """The highest order without a box of more sites."""
        order = len(self._extent) - 1
        while order < self.last_order and self.largest(order + 1) <= most_sites:
            order += 1
        return order

    def largest(self, order: int) -> int:
        return max((len(window.sites) for window in self.of_order(order)), default=0)

    def up_to(self, order: int) -> Iterator[Window]:
        return (window for lower in range(order + 1) for window in self.of_order(lower))

    def of_order(self, order: int) -> list[Window]:
        if order not in self._by_order:
            sides = [range(1, min(length, order) + 1) for length in self._extent]
            shapes = [shape for shape in product(*sides) if sum(shape) == order]
            self._by_order[order] = [window for shape in shapes for window in self._of_shape(shape)]
        return self._by_order[order]

    def _corners_of(self, sites: Sequence[int]) -> tuple[list[int], list[int]]:
        points = self._points[list(sites)]
        return points.min(axis=0).tolist(), points.max(axis=0).tolist()

    def _of_shape(self, shape: Point) -> Iterator[Window]:
        inside: dict[Point, list[int]] = defaultdict(list)  # the supports, by the rectangle's first corner
        for index, corners in enumerate(self._corners):
            starts = [
                range(max(0, high - side + 1), min(low, length - side) + 1)
                for low, high, side, length in zip(*corners, shape, self._extent)
            ]
            for start in product(*starts):
                inside[start].append(index)
        for start, indices in inside.items():
            spans = [range(first, first + side) for first, side in zip(start, shape)]
            open_sides = sum((span.start > 0) + (span.stop < length) for span, length in zip(spans, self._extent))
            part_of = self._parts({self._site_at[point] for point in product(*spans) if point in self._site_at})
            for index in indices:
                parts = {part_of[site] for site in self.supports[index]}
                sites = parts.pop() if len(parts) == 1 else tuple(sorted(site for part in parts for site in part))
                yield Window(index, sites, sum(shape), open_sides)

    def _parts(self, sites: set[int]) -> dict[int, Sites]:
        """For each of these sites, those that it is joined to by way of them."""
        part_of: dict[int, Sites] = {}
        while sites:
            part = [sites.pop()]
            for site in part:
                joined = sites.intersection(self._graph.neighbours[site])
                part += joined
                sites -= joined
            part_of |= dict.fromkeys(part, tuple(sorted(part)))
        return part_of


@cache
def multiplicity(open_sides: int, orders_above: int) -> int:
    """How often f(B) counts: once with its sign for each rectangle that comes from B by moving some sides out."""
    return sum((-1) ** moved * comb(open_sides, moved) for moved in range(orders_above + 1))
