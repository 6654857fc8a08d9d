"""The declaration of the pauli engine."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from mpisim.common.quantities import Table, first_times
from mpisim.devices import Device
from mpisim.engines.method import Changes, Cost, Ladder, Method, Size
from mpisim.engines.pauli.capacity import capacities, default_max_terms, start_strings
from mpisim.engines.pauli.engine import PauliEngine
from mpisim.engines.pauli.error_bars import pauli_error
from mpisim.engines.pauli.passes import Kind, as_passes
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.engines.team import Team
from mpisim.model.problem import Problem

_DEFAULT_THRESHOLD = 2e-4
_FIRST_RUNG = 3.2e-3
_MOST_STATE_STRINGS = 2**20


@dataclass(frozen=True)
class PauliMethod(PauliSettings, Method):
    on_host = True
    advice: ClassVar = {
        "table full": "no string has been created since then, and c_error allows for it. Raise --max-terms."
    }

    def refusal(self) -> str | None:
        count = start_strings(self.problem)
        if self.problem.is_density and count > _MOST_STATE_STRINGS:
            return (
                f"the pauli engine cannot evolve this state of 2^{count.bit_length() - 1} strings; its limit is "
                f"{_MOST_STATE_STRINGS:,}. Use the dense engine or, without a schedule, the Heisenberg picture"
            )
        return None

    def defaults(self, given: Collection[str]) -> Changes:
        filled = replace(self, threshold=self.threshold or _DEFAULT_THRESHOLD)
        return {"threshold": filled.threshold, "max_terms": self.max_terms or default_max_terms(filled)}

    def start(self, team: Team) -> PauliEngine:
        return PauliEngine(self, team.leader.device)

    def memory(self, device: type[Device], threads: int) -> int:
        tables = capacities(self)
        by_site = 3000 * self.graph.size  # the gates, and their lists in every shard
        return by_site + sum(table.held_bytes for table in tables) + tables[0].passing_bytes(threads)

    def compiles(self, device: type[Device]) -> bool:
        return True

    def size(self) -> Size:
        return Size("--max-terms", self.max_terms, lambda terms: {"max_terms": terms})

    def cost(self, coarser: Sequence[Table] = (), ahead: int = 1) -> Cost:
        """Strings grow fourfold on each rung, until the lattice has no more."""
        sizes = [float(table["terms"].max()) for table in coarser[-2:]]
        growth = min(4.0, 1.2 * sizes[1] / sizes[0]) if len(sizes) == 2 else 4.0
        expected = sizes[-1] * growth**ahead if sizes and sizes[-1] > 0 else self.max_terms / 2
        strings, passes = min(capacities(self)[0].rows, expected), as_passes(self.circuit)
        is_rewired = self.problem.is_scheduled or any(one.kind == Kind.QUARTER_TURNS for one in passes)
        return Cost(len(passes) * (strings * (8e-7 if is_rewired or len(passes) > 8 else 6e-8) + 1e-3))

    @classmethod
    def ladders(cls, engine: str, problem: Problem, target: float) -> list[Ladder]:
        return [Ladder("pauli", lambda rung: {"engine": "pauli", "threshold": _FIRST_RUNG / 2**rung}, 0.55)]

    def conclude(self, table: Table, layer: int) -> None:
        for name in self.problem.estimated:
            table[f"{name}_error"][layer] = pauli_error(self, table, name, layer)

    def remedy(self, table: Table, layer: int) -> str:
        is_full = table["table_full"][layer] == 1
        return f"--max-terms {4 * self.max_terms}" if is_full else f"--threshold {self.threshold / 2:g}"

    def warnings(self, table: Table) -> dict[str, str]:
        return first_times(table, {"table full": table["table_full"] == 1})
