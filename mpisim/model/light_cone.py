"""When an operator can first reach each site and bond."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from mpisim.model.gates import Circuit, Gate, sites_of
from mpisim.model.lattice import Edge, Region
from mpisim.model.symmetry import Orbits


@dataclass(frozen=True, eq=False)
class LightCone:
    """When the operator first reaches each site and bond. Layers count from 1; what it never reaches is left out."""

    sites: dict[int, int]  # the layer that first reaches each site, nearest first; 0 for the observable's own
    bonds: dict[Edge, int]  # the first layer in which a gate on each bond can act
    gates: Counter[Edge]  # on each bond, in one layer

    @cached_property
    def last_layer(self) -> int:
        """The last layer in which the cone grows."""
        return max(self.bonds.values(), default=0)


@lru_cache(maxsize=64)
def light_cone(circuit: Circuit, sources: tuple[int, ...], links_at_start: tuple[Edge, ...] = ()) -> LightCone:
    """Finds the cone as shortest paths. A stage's gates commute, so it carries the operator over one bond at most."""
    links: dict[int, list[tuple[int, int]]] = defaultdict(list)  # for each site, (stage, other site) of its gates
    gates: Counter[Edge] = Counter()
    for index, stage in enumerate(circuit.stages):
        for a, b in (sites_of(gate) for gate in stage if len(gate.paulis) == 2):
            links[a].append((index, b))
            links[b].append((index, a))
            gates[a, b] += 1

    sites: dict[int, int] = {}
    bonds = dict.fromkeys(links_at_start, 0)
    arrivals = [(0, len(circuit.stages), site) for site in sorted(sources)]  # layer, stage, site
    while arrivals:
        layer, stage_reached, site = heapq.heappop(arrivals)
        if site in sites:
            continue
        sites[site] = layer
        for index, other in links[site]:
            crossing = layer if index > stage_reached else layer + 1
            edge = (min(site, other), max(site, other))
            bonds[edge] = min(crossing, bonds.get(edge, crossing))
            heapq.heappush(arrivals, (crossing, index, other))
    return LightCone(sites, bonds, gates)


def reached(orbits: Orbits, circuit: Circuit, layer: int) -> Orbits:
    """The orbits of the sites and bonds that the operator can have reached after this layer."""
    cone = light_cone(circuit, orbits.sources, orbits.links)
    return _reached(orbits, cone, min(layer, cone.last_layer))


@lru_cache(maxsize=16)
def _reached(orbits: Orbits, cone: LightCone, layer: int) -> Orbits:
    sites = [site for site, first in cone.sites.items() if first <= layer]
    edges = [edge for edge, first in cone.bonds.items() if first <= layer]
    if (len(sites), len(edges)) == (orbits.lattice.size, len(orbits.lattice.edges)):
        return orbits
    return replace(orbits, lattice=Region(orbits.lattice, sites, edges))


def gates_inside(circuit: Circuit, sites: Iterable[int]) -> Iterator[Gate]:
    """The gates that can change an operator which is I but on these sites."""
    support = set(sites)
    for stage in circuit.stages:
        acting = [gate for gate in stage if not support.isdisjoint(sites_of(gate))]
        support.update(site for gate in acting for site in sites_of(gate))
        yield from acting
