"""The declaration of the linked-cluster engine."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from mpisim.common.quantities import Table, first_times
from mpisim.devices import Device
from mpisim.engines.base import Engine
from mpisim.engines.linked.boxes import angles_of, box_circuit
from mpisim.engines.linked.coordinates import coordinates
from mpisim.engines.linked.division import BoxDivision
from mpisim.engines.linked.engine import LinkedEngine
from mpisim.engines.linked.expansion import expansion_of
from mpisim.engines.linked.settings import LinkedSettings
from mpisim.engines.method import Changes, Cost, Ladder, Method, Size
from mpisim.engines.team import Division, Team
from mpisim.engines.vectors import space
from mpisim.model.problem import Problem
from mpisim.settings.limits import MAX_EXACT_SITES

_FIRST_RUNG = 12  # sites
_RUNG_SITES = 4  # the least growth from one rung to the next
_LAST_RUNG = 32
_FLOAT32_REACHES = 1e-3  # the alternating sum magnifies rounding
_MOST_STRINGS_FOR_A_TARGET = 500  # with more, merely to price the rungs would take long
_BOOKKEEPING_BYTES = 4000  # for each site of each cluster
_STAGE_BYTES = 10_000  # of the gates of one stage on one box
_MPI_BYTES = 20 * 10**6


@dataclass(frozen=True)
class LinkedMethod(LinkedSettings, Method):
    gives_connected = True
    evolves_only_states = True
    takes_idle_ranks = True
    advice: ClassVar[dict[str, str]] = {
        "diverged": "correlations have outgrown the largest box, so later values mean nothing. Raise --box-sites."
    }

    def refusal(self) -> str | None:
        if refusal := _refusal(self.problem):
            return refusal
        if self.box_sites >= (fewest := self.expansion.fewest_sites):
            return None
        if fewest > MAX_EXACT_SITES:
            return "the linked engine needs strings of near sites, and this observable has one that spans too many"
        return f"box_sites: the linked engine needs at least {fewest} to give this observable an error bar"

    def start(self, team: Team) -> Engine:
        return LinkedEngine(self, team)

    def shared_evolution(self) -> Hashable | None:
        """Observables that need the same boxes share them."""
        return tuple(box.form for box in self.expansion.boxes)

    def memory(self, device: type[Device], threads: int) -> int:
        working = space.memory(0, self.dtype, vectors=0, threads=threads)
        return sum(self._box_bytes()) + working + (self.host_memory(threads) if device.kind == "cpu" else 0)

    def host_memory(self, threads: int) -> int:
        """The sums, and every reading of every layer, twice while they are saved."""
        readings = sum(3 * len(box.sites) for box in self.expansion.boxes)
        return _BOOKKEEPING_BYTES * self.expansion.cluster_sites + 16 * readings * (self.steps + 1)

    def compiles(self, device: type[Device]) -> bool:
        return any(space.compiles(len(box.sites), device) for box in self.expansion.boxes)

    def size(self) -> Size | None:
        return Size("--box-sites", self.box_sites, lambda sites: {"box_sites": sites})

    @property
    def spreads(self) -> bool:
        return True

    def division(self, whole_bytes: dict[type[Device], int], threads: int) -> Division:
        needs = self._box_bytes()
        overhead = max(whole_bytes.values()) - sum(needs) + _MPI_BYTES
        return BoxDivision(needs, [cost.seconds for cost in self._box_costs], overhead)

    def cost(self, coarser: Sequence[Table] = (), ahead: int = 1) -> Cost:
        costs = self._box_costs
        return Cost(sum(cost.seconds for cost in costs), sum(cost.flops_per_launch for cost in costs) / len(costs))

    @classmethod
    def ladders(cls, engine: str, problem: Problem, target: float) -> list[Ladder]:
        is_one_box = problem.graph.size <= _FIRST_RUNG  # it would only repeat the exact engine
        if _refusal(problem) or (engine == "auto" and (is_one_box or len(problem.terms) > _MOST_STRINGS_FOR_A_TARGET)):
            return []
        precision = {"dtype": "float64"} if target < _FLOAT32_REACHES else {}
        spins = {"picture": "schrodinger"} if problem.is_scheduled and engine == "auto" else {}  # as the others give
        return [Ladder("linked", lambda number: _rung(problem, number) | precision | spins, 0.25)]

    def remedy(self, table: Table, layer: int) -> str:
        series = self.expansion.series
        return f"--box-sites {series.sites_for(series.order + 1)}"

    def warnings(self, table: Table) -> dict[str, str]:
        return first_times(table, {"diverged": table["expectation_error"] >= self.problem.largest("expectation")})

    def _box_bytes(self) -> list[int]:
        """A vector with its tables. Those of a small one cannot be much larger than itself for each of its stages."""
        stages, needs = len(self.circuit.stages), []
        for box in self.expansion.boxes:
            vector = space.complex_dtype(self.dtype_of(box)).itemsize * 2 ** len(box.sites)
            at_most = (2 + stages) * (vector + _STAGE_BYTES)
            needs.append(min(at_most, space.memory(len(box.sites), self.dtype_of(box), vectors=1, threads=0)))
        return needs

    @cached_property
    def _box_costs(self) -> list[Cost]:
        """Boxes of one size cost about the same, so one of them is priced."""
        catalogue, boxes = self.expansion.catalogue, self.expansion.boxes
        angles, costs = angles_of(catalogue.circuit), {}
        for sites, box in {len(box.sites): box for box in boxes}.items():
            cost = space.cost(sites, box_circuit(catalogue.stages(box), angles))
            costs[sites] = cost._replace(seconds=cost.seconds * (2 if self.dtype_of(box) == "float64" else 1))
        return [costs[len(box.sites)] for box in boxes]


def _refusal(problem: Problem) -> str | None:
    """What no size of the boxes would mend."""
    if not problem.has_state:
        return "the linked engine gives ⟨O(t)⟩ and no C(t), so it needs --state"
    if problem.circuit.is_noisy:
        return "the linked engine takes no noise, since its boxes are state vectors"
    if coordinates(problem.graph) is not None:
        return None
    if any(problem.graph.periodic):
        return f"the linked engine needs open boundaries, and {problem.name} is periodic"
    return (
        f"the linked engine needs coordinates, and the bonds of {problem.name} form no open chain or grid that it knows"
    )


def _rung(problem: Problem, number: int) -> Changes:
    """Each has the next order that takes markedly larger boxes. The last one repeats, which ends the ladder."""
    expansion = expansion_of(problem, _FIRST_RUNG)
    series, order, whole = expansion.series, expansion.series.order, len(expansion.series.windows.whole)
    sites = max(_FIRST_RUNG, min(expansion.fewest_sites, _LAST_RUNG))
    for _ in range(number):
        while series.sites_for(order) < min(sites + _RUNG_SITES, whole) and order < series.windows.last_order:
            order += 1
        if series.sites_for(order) <= _LAST_RUNG:
            sites = max(sites, series.sites_for(order))
    return {"engine": "linked", "box_sites": sites}
