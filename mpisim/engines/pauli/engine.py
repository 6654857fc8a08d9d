"""The sparse engine: one table for the values, and two coarser ones beside it for their error."""

from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from mpisim.devices import Array, Cpu, Device
from mpisim.engines.base import Engine, SavedArrays
from mpisim.engines.pauli.capacity import COARSER, Capacity, capacities
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.model.gates import Circuit, Noise, Rotation
from mpisim.model.paulis import X, Z
from mpisim.model.probes import Values
from mpisim.model.states import product_terms


class PauliEngine(Engine):
    def __init__(self, settings: PauliSettings, device: Device) -> None:
        from mpisim.engines.pauli.operator import SparseOperator
        from mpisim.engines.pauli.program import Program

        super().__init__(settings, device)
        load_kernels(self.dtype)
        problem = self.problem
        self._program = lru_cache(1)(lambda layer: Program(layer, settings.group, problem.probes.strings, self.dtype))
        program = self._program(self.circuit_at(1))
        start = product_terms(problem.spins) if problem.is_density else problem.unit_terms
        self.operators = [
            SparseOperator(device, program, start, factor * settings.threshold, capacity)
            for factor, capacity in zip(COARSER, capacities(settings))
        ]

    def step(self) -> None:
        program = self._program(self.circuit_at(self.layer + 1))
        for operator in self.operators:
            operator.use(program)
            operator.step()
        self.layer += 1

    def observe(self) -> Values:
        finest = self.operators[0]
        probed = [operator.probed() for operator in self.operators]
        problem = self.problem
        by_table = [problem.probes.values(amplitudes) for amplitudes in probed]
        values = by_table[0] | _with_changes(problem.probes.main, [float(one[problem.probes.main]) for one in by_table])
        kept = finest.squared_norm() / max(finest.first_squared_norm * finest.noise_norm**2, 1e-300)
        values |= {"terms": finest.size, "table_full": finest.is_full, "fidelity": min(1.0, kept)}
        if problem.is_density:
            return values
        if problem.has_state:
            expectations = [problem.scale * operator.expectation(problem.spins) for operator in self.operators]
            values |= _with_changes("expectation", expectations)
        return values | {"noise_norm": finest.noise_norm}

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        for index, operator in enumerate(self.operators):
            yield from ((f"table/{index}/{name}", array) for name, array in operator.save())

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        for index, operator in enumerate(self.operators):
            operator.load(saved, f"{prefix}table/{index}/")


def _with_changes(name: str, by_table: list[float]) -> Values:
    fine, coarse, coarsest = by_table
    return {name: fine, f"{name}_coarse": coarse, f"{name}_coarsest": coarsest}


@cache
def load_kernels(dtype: np.dtype) -> None:
    """Runs a layer that calls every kernel, which compiles them or loads them from the cache."""
    from mpisim.devices.compiler import one_process_at_a_time
    from mpisim.engines.pauli.operator import SparseOperator
    from mpisim.engines.pauli.program import Program

    sites = 12
    bonds = [Rotation(((site, X), (site + 1, X)), 2.0) for site in range(sites - 1)]
    observable = tuple((site, Z) for site in range(0, sites, 2))
    with one_process_at_a_time(Path(__file__).parent):
        program = Program(Circuit((*bonds, Noise(((0, Z),), 0.5))), [tuple(range(sites))], [observable], dtype)
        operator = SparseOperator(Cpu(), program, {observable: 1.0}, 1e-9, Capacity(2**17, sites, passes=2))
        operator.step()
        operator.expectation(np.ones((sites, 4)))
