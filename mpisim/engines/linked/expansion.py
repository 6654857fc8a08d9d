"""All that a run needs: which boxes evolve, what each measures, and how that adds up to the run's quantities."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from mpisim.common.grouping import by_key
from mpisim.engines.linked import scouts
from mpisim.engines.linked.boxes import Box, Catalogue, Cluster, Sites, catalogue_of
from mpisim.engines.linked.sums import ONE, ORDERS, Readings, Sums
from mpisim.engines.linked.windows import Window, Windows, multiplicity
from mpisim.model.light_cone import light_cone
from mpisim.model.paulis import Paulis, X, Y, Z
from mpisim.model.problem import Problem

FEWEST_ORDERS = 3  # two can agree by chance

_windows_of = lru_cache(maxsize=8)(Windows)


class Series:
    """The expansion round some supports, up to the highest order that boxes of so many sites allow."""

    def __init__(self, catalogue: Catalogue, supports: tuple[Sites, ...], most_sites: int) -> None:
        self.catalogue, self.windows = catalogue, _windows_of(catalogue, supports)
        whole = self.windows.whole
        self.is_whole = len(whole) <= most_sites  # then all shares add up to that one box
        self.order = self.windows.order_of(whole) if self.is_whole else self.windows.highest_order(most_sites)

    def sites_for(self, order: int) -> int:
        """How large a box this order takes."""
        return min(len(self.windows.whole), max(map(self.windows.largest, range(order + 1))))

    def reached(self, support: int, order: int) -> set[int]:
        """The sites in this support's boxes up to this order."""
        return {site for window in self._by_support[support] if window.order <= order for site in window.sites}

    def well_known(self, support: int) -> set[int]:
        """The sites that have been in its boxes for enough orders to give a bar."""
        return self.reached(support, self.order - FEWEST_ORDERS + 1)

    def scout_lines(self, support: int) -> list[Sites]:
        """Where scouts have to run for this support. A circuit may be unlike anywhere along a route within reach."""
        if self.is_whole:
            return []
        sources, longest = self.windows.supports[support], self._longest_line
        lines = []
        if self.catalogue.has_other_kinds_beyond(self.well_known(support)):
            lines = scouts.lines_out(self.catalogue, sources, self.reached(support, self.order), longest)
        elif self.catalogue.circuit.is_time_step:
            return []
        return lines + self.routes([sources], layers=longest)

    def routes(self, supports: list[Sites], layers: int) -> list[Sites]:
        """The strongest paths from these supports out of the boxes, cut to the size of one."""
        routes = scouts.strongest_routes(self.windows, self.catalogue.circuit.transposed, supports, self.order, layers)
        return [route[: self._longest_line] for route in routes]

    def terms(self) -> Iterator[tuple[int, Cluster, list[int]]]:
        """Each support's clusters, with how often they count. Below its first order, a support takes that one."""
        if self.is_whole:
            whole = self.catalogue.cluster(self.windows.whole)
            yield from ((index, whole, [1] * ORDERS) for index in range(len(self.windows.supports)))
            return
        orders = range(self.order, self.order - ORDERS, -1)
        for index, sites, own_order, open_sides in self.windows.up_to(self.order):
            first = self.windows.first_orders[index]
            counts = [multiplicity(open_sides, max(order, first) - own_order) for order in orders]
            yield index, self.catalogue.cluster(sites), counts

    @cached_property
    def clusters(self) -> set[Sites]:
        return {self.windows.whole} if self.is_whole else {window.sites for window in self.windows.up_to(self.order)}

    @cached_property
    def _longest_line(self) -> int:
        return self.sites_for(self.order)

    @cached_property
    def _by_support(self) -> dict[int, list[Window]]:
        return by_key((window.support, window) for window in self.windows.up_to(self.order))


class Expansion:
    """Its sums are worked out only when they are asked for, since a cost needs only the boxes."""

    def __init__(self, problem: Problem, most_sites: int) -> None:
        self.problem, self.most_sites = problem, most_sites
        self.catalogue, self.readings = catalogue_of(problem), Readings()
        self.series = Series(self.catalogue, tuple(map(_support, problem.terms)), most_sites)

    @cached_property
    def fewest_sites(self) -> int:
        """The least size of the boxes at which every string has enough orders for an error bar."""
        return self.series.sites_for(max(self.series.windows.first_orders) + FEWEST_ORDERS - 1)

    @cached_property
    def boxes(self) -> list[Box]:
        """The largest first."""
        boxes = [self.catalogue.cluster(sites).match.box for sites in self._clusters]
        boxes += [box for pair in self._scouts for box in pair]
        return sorted(dict.fromkeys(boxes), key=lambda box: (-len(box.sites), box.form))

    @cached_property
    def sums(self) -> dict[str, Sums]:
        """After this, `readings` is complete."""
        sums = {"expectation": self._observable()}
        sums["scouts"] = scouts.scout_sums(self.catalogue.graph, self._scouts, self.readings)
        if self.problem.is_density:
            sums["spins"] = self._spins()
        if self.problem.records_connected:
            sums["connected"] = self._connected()
        return sums

    @cached_property
    def _scouts(self) -> list[tuple[Box, Box]]:
        """They start from the first support that needs them. Where the lattice is alike all over, none does."""
        if self.most_sites < self.fewest_sites:
            return []
        weights = np.abs(list(self.problem.terms.values()))
        heaviest = np.flatnonzero(weights == weights.max())
        in_turn = heaviest[len(heaviest) // 2], *np.argsort(-weights, kind="stable")
        starts = [(self.series, int(index)) for index in in_turn]
        if self.problem.is_density:
            starts += [(self._all_sites, site) for site in self.catalogue.graph.sites]
        all_lines = (series.scout_lines(index) for series, index in starts)
        lines: list[Sites] = next(filter(None, all_lines), [])
        reads_all_sites = self.problem.is_density or self.problem.records_connected
        if reads_all_sites and not self.series.is_whole and not self.catalogue.circuit.is_time_step:
            # A circuit may carry a qubit one way only, past or away from the observable.
            lines += self.series.routes([(site,) for site in self.catalogue.graph.sites], layers=1)
        return scouts.scout_boxes(self.catalogue, lines)

    def is_exact_at(self, layer: int) -> bool:
        """Whether the observable's light cone still fits a box, so that higher orders would add nothing."""
        if self.series.is_whole:
            return True
        cone = light_cone(self.catalogue.circuit.transposed, self.problem.observable_sites)
        inside = [site for site, first in cone.sites.items() if first <= layer]
        return layer == 0 or self.series.windows.order_of(inside) <= self.series.order

    @cached_property
    def far_sites(self) -> np.ndarray:
        """Those whose correlation with the observable's site has too few orders for a bar of its own, or none."""
        whole = self.series.windows.whole
        return np.array([] if self.series.is_whole else sorted(set(whole) - self.series.well_known(0)), int)

    @cached_property
    def cluster_sites(self) -> int:
        """The sites of all clusters together, which is about how many terms the sums have."""
        return sum(map(len, self._clusters))

    @cached_property
    def _clusters(self) -> list[Sites]:
        all_series = [self.series, self._all_sites] if self.problem.is_density else [self.series]
        return sorted({sites for series in all_series for sites in series.clusters})

    @cached_property
    def _all_sites(self) -> Series:
        return Series(self.catalogue, tuple((site,) for site in self.catalogue.graph.sites), self.most_sites)

    def _reading(self, cluster: Cluster, *factors: tuple[int, int]) -> int:
        return self.readings.number(*cluster.in_box(factors))

    def _observable(self) -> Sums:
        sums, terms = Sums(1), list(self.problem.terms.items())
        for index, cluster, counts in self.series.terms():
            string, weight = terms[index]
            sums.add(0, [weight * count for count in counts], self._reading(cluster, *string))
        return sums

    def _spins(self) -> Sums:
        """The rows are X on every site, then Y, then Z."""
        size = self.catalogue.graph.size
        sums = Sums(3 * size)
        for site, cluster, counts in self._all_sites.terms():
            for axis, pauli in enumerate((X, Y, Z)):
                sums.add(axis * size + site, counts, self._reading(cluster, (site, pauli)))
        return sums

    def _connected(self) -> Sums:
        """Each box gives its own connected correlation, which unlike ⟨P_s P_r⟩ vanishes for far sites."""
        (((site, pauli),),) = self.problem.terms
        sums = Sums(self.catalogue.graph.size)
        for _, cluster, counts in self.series.terms():
            own = self._reading(cluster, (site, pauli))
            for other in cluster.position:
                pair = ONE if other == site else self._reading(cluster, (site, pauli), (other, pauli))
                sums.add(other, counts, pair, own, self._reading(cluster, (other, pauli)))
        return sums


expansion_of = lru_cache(maxsize=16)(Expansion)


def _support(string: Paulis) -> Sites:
    return tuple(site for site, _ in string)
