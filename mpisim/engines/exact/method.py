"""The declaration of the exact engine, which holds the whole operator on a few sites and state vectors on more."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, log2, sqrt

import numpy as np

from mpisim.common.quantities import Table
from mpisim.devices import Device
from mpisim.engines.base import Engine
from mpisim.engines.exact.idle_qubits import WithIdleQubits, without_idle_qubits
from mpisim.engines.exact.operator import OperatorEngine
from mpisim.engines.exact.sampling import STANDARD_ERRORS
from mpisim.engines.exact.states import ExactSettings, StateEngine, random_vectors
from mpisim.engines.exact.weights import WEIGHT_VECTORS
from mpisim.engines.method import Changes, Cost, Ladder, Method
from mpisim.engines.team import Team
from mpisim.engines.vectors import space
from mpisim.model.problem import Problem
from mpisim.settings.limits import MAX_EXACT_SITES, MAX_OPERATOR_SITES

_AMPLITUDES_LOG2 = 24  # the default sample, which gives a standard error of at most 3.5e-4
_SAMPLES = ("samples", "weight_samples")
_CHEAP_OPERATOR_SITES = 10  # on more, a target on a state leaves C(t) to another engine, if it may
_STAGE_BYTES = 70_000  # the tables of one stage of gates, for a layer and for its transpose
_FLOPS_PER_AMPLITUDE = 10  # in one pass over the operator


@dataclass(frozen=True)
class ExactMethod(ExactSettings, Method):
    is_exact = True
    gives_connected = True

    @cached_property
    def _used(self) -> ExactSettings:
        """The run on the qubits that take part."""
        return replace(self, problem=without_idle_qubits(self.problem)[0])

    @property
    def _sites(self) -> int:
        return self._used.graph.size

    @property
    def _is_small(self) -> bool:
        return self._sites <= MAX_OPERATOR_SITES

    @property
    def _holds_operator(self) -> bool:
        """Without noise, a state stays a vector."""
        return self._is_small and (not self.problem.is_density or self._used.circuit.is_noisy)

    @property
    def _vectors(self) -> int:
        return random_vectors(self) + self.problem.has_state

    @property
    def heeded(self) -> list[str]:
        if self._is_small:
            return ["dtype"]
        return ["dtype", "samples"] if self.problem.runs_forward else ["dtype", "samples", "weight_samples"]

    def idle_settings(self) -> dict[str, str]:
        if self.problem.is_density:
            return dict.fromkeys(_SAMPLES, "only the state is evolved")
        if self._is_small:
            return dict.fromkeys(_SAMPLES, "the exact engine holds the whole operator on so few sites")
        if self.problem.runs_forward:
            return {"weight_samples": "n(r,t) needs the Heisenberg picture, and no schedule"}
        return {}

    def refusal(self) -> str | None:
        sites, name = self._sites, self.problem.name
        if sites > MAX_EXACT_SITES:
            return f"the exact engine's limit is {MAX_EXACT_SITES} sites, and {name} has {sites}"
        if not self._is_small and self._used.circuit.is_noisy:
            return f"the exact engine takes noise on up to {MAX_OPERATOR_SITES} sites; {name} has {sites}"
        return None

    def defaults(self, given: Collection[str]) -> Changes:
        return {} if self._is_small else {"samples": self.samples or 2 ** max(0, _AMPLITUDES_LOG2 - self._sites)}

    def shared_evolution(self) -> Hashable | None:
        """The observable decides which qubits are idle. For C(t) it is itself what evolves."""
        return tuple(without_idle_qubits(self.problem)[1]) if self.problem.is_density else None

    def for_density(self) -> Method:
        return replace(self, problem=self.problem.as_density, weight_samples=0)

    def start(self, team: Team) -> Engine:
        engine = (OperatorEngine if self._holds_operator else StateEngine)(self._used, team.leader.device)
        return engine if self._sites == self.graph.size else WithIdleQubits(self, engine)

    def memory(self, device: type[Device], threads: int) -> int:
        itemsize, amplitudes = np.dtype(self.dtype).itemsize, 2**self._sites
        if self._holds_operator:
            return int(2.4 * amplitudes**2 * itemsize)
        passing = WEIGHT_VECTORS if self.weight_samples else 2 if random_vectors(self) else 0  # two draw a sample
        tables = _STAGE_BYTES * len(self._used.circuit.stages)
        return space.memory(self._sites, self.dtype, self._vectors + passing, threads) + tables

    def compiles(self, device: type[Device]) -> bool:
        return not self._holds_operator and space.compiles(self._sites, device)

    def cost(self, coarser: Sequence[Table] = (), ahead: int = 1) -> Cost:
        sites, circuit = self._sites, self._used.circuit
        if self._holds_operator:
            return Cost(4.0**sites * 4e-9 * (len(circuit.bond_gates) + 4) + 2e-3, _FLOPS_PER_AMPLITUDE * 4.0**sites)
        each_vector = space.cost(sites, circuit)
        for_weights = 3 * self.weight_samples * sites * self.steps  # layers, on average over the run
        return each_vector._replace(seconds=(self._vectors + for_weights) * each_vector.seconds)

    @classmethod
    def ladders(cls, engine: str, problem: Problem, target: float) -> list[Ladder]:
        wanted = (STANDARD_ERRORS / target) ** 2 / 2 ** min(problem.graph.size - 1, 60)
        first = max(0, ceil(log2(1.2 * wanted)))
        is_costly = without_idle_qubits(problem)[0].graph.size > _CHEAP_OPERATOR_SITES and not problem.noise
        state_alone = {"picture": "schrodinger"} if problem.has_state and is_costly and engine == "auto" else {}

        def rung(number: int) -> Changes:
            samples = 1 if problem.has_state else 2 ** min(20, first + 2 * number)
            return {"engine": "exact", "samples": samples} | state_alone

        return [Ladder("exact", rung, 0.5, is_exact=True)]

    def conclude(self, table: Table, layer: int) -> None:
        """A site's coefficient has the error of C(t), but the sampling error of one that is near 0."""
        error = table["c_error"][layer]
        if np.isfinite(table["correlation"][layer]).all():
            sampled = 0.0 if self._is_small else STANDARD_ERRORS / sqrt(self.samples * 2 ** (self._sites - 1))
            table["correlation_error"][layer] = max(error, sampled)
        if self._is_small and np.isfinite(table["weight"][layer]).all():
            table["weight_corrected_error"][layer] = error

    def remedy(self, table: Table, layer: int) -> str:
        return f"--samples {16 * self.samples}"
