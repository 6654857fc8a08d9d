"""The declaration of the pauli engine."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import ClassVar

import numpy as np

from mpisim.common.quantities import Table, first_times
from mpisim.devices import Device
from mpisim.engines.base import Engine
from mpisim.engines.method import Changes, Cost, Ladder, Method, OpenSize, Size
from mpisim.engines.pauli.absorption import dephasing_angle
from mpisim.engines.pauli.capacity import (
    COARSER,
    capacities,
    default_max_terms,
    start_strings,
    table_bytes,
    wanted_terms,
)
from mpisim.engines.pauli.division import EvenDivision
from mpisim.engines.pauli.error_bars import pauli_error
from mpisim.engines.pauli.passes import Kind, as_passes, largest_angle
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.engines.team import Division, Team
from mpisim.model.problem import Problem

_DEFAULT_THRESHOLD = 2e-4
_FIRST_RUNG = 3.2e-3
_MOST_STATE_STRINGS = 2**20
_SECONDS_TO_ROTATE, _SECONDS_TO_WIRE = 3e-8, 4e-7  # for each string and pass
_SECONDS_OF_A_PASS = 5e-4
_SPREADING = 0.4  # fitted to the tables of 14 models, from chains to cubes, at three thresholds
_LAUNCHES_OF_A_PASS = 120  # with its copies and waits, and beside two for each gate
_FLOPS = 2e10  # of a core, to put seconds into the unit of other engines' work


@dataclass(frozen=True)
class PauliMethod(PauliSettings, Method):
    advice: ClassVar = {
        "table full": "strings have been left out since then, and the error bar allows for it. Raise --max-terms."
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
        cap = {} if self.max_terms else {"max_terms": OpenSize(default_max_terms(filled))}
        return {"threshold": filled.threshold, **cap}

    def shared_evolution(self) -> Hashable | None:
        """A state's spins are read in any case. Longer strings can change how it is evolved, as can a symmetry."""
        is_of_spins = self.problem.is_density and all(len(string) == 1 for string in self.problem.terms)
        return tuple(self.group) if is_of_spins else None

    def start(self, team: Team) -> Engine:
        from mpisim.engines.pauli.engine import PauliEngine  # it loads Numba

        return PauliEngine(self, team)

    def memory(self, device: type[Device], threads: int) -> int:
        return table_bytes(self, device, threads)

    @property
    def spreads(self) -> bool:
        return True

    def division(self, whole_bytes: dict[type[Device], int], threads: int) -> Division:
        return EvenDivision(self, whole_bytes, threads)

    def compiles(self, device: type[Device]) -> bool:
        return device.kind == "cpu"

    def size(self) -> Size:
        wanted = min(wanted_terms(self), max(self.max_terms, 4 ** min(self.graph.size, 32)))
        return Size("--max-terms", self.max_terms, lambda terms: {"max_terms": terms}, wanted)

    def cost(self, coarser: Sequence[Table] = (), ahead: int = 1) -> Cost:
        """Strings grow fourfold on each rung, until the lattice has no more."""
        sizes = [float(table["terms"].max()) for table in coarser[-2:]]
        growth = min(4.0, 1.2 * sizes[1] / sizes[0]) if len(sizes) == 2 else 4.0
        finest, passes = capacities(self)[0], as_passes(self.circuit)
        if sizes and sizes[-1] > 0:
            expected = sizes[-1] * growth**ahead
        else:
            expected = min(finest.likely_strings, self._strings_in_reach())
        each = _SECONDS_TO_WIRE if finest.rewires else _SECONDS_TO_ROTATE
        seconds = len(passes) * min(finest.rows, expected) * each
        launches = len(COARSER) * sum(2 * len(one.strings) + _LAUNCHES_OF_A_PASS for one in passes)
        return Cost(seconds + len(passes) * _SECONDS_OF_A_PASS, seconds * _FLOPS / max(1, launches))

    def _strings_in_reach(self) -> float:
        """A short run ends before its table stops growing. Its strings go as a power of 1/threshold that rises to 2.

        That is known only where a fixed Hamiltonian spreads the strings in small steps.
        """
        problem, passes = self.problem, as_passes(self.circuit)
        is_gradual = self.circuit.is_time_step and all(one.kind != Kind.QUARTER_TURNS for one in passes)
        if not is_gradual or not largest_angle(passes) or problem.is_scheduled or problem.fills_lattice:
            return inf
        power = _SPREADING * sqrt(self.steps * dephasing_angle(passes) * self.graph.max_degree)
        return inf if power >= 2 else start_strings(problem) / len(self.group) / max(self.threshold, 1e-30) ** power

    @classmethod
    def ladders(cls, engine: str, problem: Problem, target: float) -> list[Ladder]:
        return [Ladder("pauli", lambda rung: {"engine": "pauli", "threshold": _FIRST_RUNG / 2**rung}, 0.55)]

    def conclude(self, table: Table, layer: int) -> None:
        for name in self.problem.estimated:
            table[f"{name}_error"][layer] = pauli_error(self, table, name, layer)
        if np.isfinite(table["correlation"][layer]).all():
            table["correlation_error"][layer] = table["c_error"][layer]

    def remedy(self, table: Table, layer: int) -> str:
        is_full = table["table_full"][layer] == 1
        return f"--max-terms {4 * self.max_terms}" if is_full else f"--threshold {self.threshold / 2:g}"

    def warnings(self, table: Table) -> dict[str, str]:
        return first_times(table, {"table full": table["table_full"] == 1})
