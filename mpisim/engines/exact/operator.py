"""All 4^N Pauli coefficients of the operator. It gives every quantity exactly, with noise too.

The gates are real matrices whose zeros are exact. So rounding cannot leak into strings that a symmetry forbids, where
it would outlast an operator that noise has shrunk.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from math import exp, log

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.engines.exact import old_checkpoints
from mpisim.engines.vectors.space import fill_product, rounding_error
from mpisim.model.fusion import Block, fuse
from mpisim.model.gates import Circuit
from mpisim.model.paulis import Paulis
from mpisim.model.probes import ConnectedProbes, Values
from mpisim.model.problem import Problem


class OperatorEngine(Engine):
    def __init__(self, settings: EngineSettings, device: Device) -> None:
        super().__init__(settings, device)
        self.sites = settings.graph.size
        self._fused = lru_cache(1)(self._fuse)
        self._spare = device.xp.empty(4**self.sites, self.dtype)
        self.coefficients = device.xp.zeros(4**self.sites, self.dtype)
        if self.problem.is_density:
            fill_product(device, self.coefficients, self.problem.spins)
        else:
            for string, weight in self.problem.unit_terms.items():
                self.coefficients[self._index(string)] = weight
        self.log_scale = 0.0  # what noise takes is kept here, so that nothing underflows

    def step(self) -> None:
        order = list(range(self.sites))  # of the sites along the axes, as they lie in memory
        for block, matrix in self._fused(self.circuit_at(self.layer + 1)):
            new_order = [*block.sites, *(site for site in order if site not in block.sites)]
            self._reorder(order, new_order)
            buffers.multiply(self.device, matrix, self._spare.reshape(len(matrix), -1), self.coefficients)
            order = new_order
        self._reorder(order, range(self.sites))
        self.coefficients, self._spare = self._spare, self.coefficients
        if self.circuit.is_noisy:
            column = self.coefficients[:, None]
            norm = float(np.sqrt(self.device.to_host(buffers.inner(self.device, column, column))[0, 0]))
            if norm > 0:
                self.coefficients *= 1 / norm
                self.log_scale += log(norm)
        self.layer += 1

    def observe(self) -> Values:
        return self._values(self.problem)

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        return partial(self._values, settings.problem)

    def _values(self, problem: Problem) -> Values:
        scale, error = exp(self.log_scale), rounding_error(self.dtype, self.circuit, self.sites, self.layer)
        indices = self.device.to_device(np.array([self._index(string) for string in problem.probes.strings]))
        values = problem.probes.values(scale * self.device.to_host(self.coefficients.take(indices)).astype(np.float64))
        if problem.has_state:
            values["expectation_error"] = error * problem.largest("expectation")
        if "connected" in values:
            values["connected_error"] = np.full(self.sites, ConnectedProbes.error_gain * error)
        if problem.is_density:
            return values
        by_pauli = self._weights_by_pauli()
        squared_norm = float(by_pauli[0].sum())
        values |= {"c_error": error, "noise_norm": scale * squared_norm**0.5}
        if not problem.runs_forward:
            values["weight"] = values["weight_corrected"] = by_pauli[:, 1:].sum(axis=1) / max(squared_norm, 1e-300)
        if problem.has_state:
            pinned = self.coefficients
            for pin in self.device.to_device(problem.spins.astype(self.dtype)):
                pinned = pin @ pinned.reshape(4, -1)
            values["expectation"] = problem.scale * scale * float(self.device.to_host(pinned)[0])
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "log_scale", np.array(self.log_scale)
        yield "paulis", self.coefficients

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        if f"{prefix}paulis" in saved:
            self.log_scale = float(saved.read(f"{prefix}log_scale"))
            saved.read_into(f"{prefix}paulis", self.coefficients, self.device)
        else:
            self.coefficients = self.device.to_device(old_checkpoints.real_coefficients(saved, prefix))

    def _fuse(self, circuit: Circuit) -> list[tuple[Block, Array]]:
        blocks = fuse(circuit.gates)
        return list(zip(blocks, self.device.all_to_device([block.matrix.astype(self.dtype) for block in blocks])))

    def _index(self, string: Paulis) -> int:
        return sum(pauli * 4 ** (self.sites - 1 - site) for site, pauli in string)

    def _reorder(self, order: list[int], new_order: Sequence[int]) -> None:
        """Into the spare vector."""
        tensor = self.coefficients.reshape((4,) * self.sites)
        buffers.permute(self.device, tensor, [order.index(site) for site in new_order], self._spare)

    def _weights_by_pauli(self) -> np.ndarray:
        """[site, Pauli]: the summed squares of the strings that have it there."""
        xp, by_site = self.device.xp, []
        squares = xp.multiply(self.coefficients, self.coefficients, out=self._spare)
        for _ in range(self.sites):  # summing a site out leaves a quarter for the next
            rows = squares.reshape(4, -1)
            by_site.append(rows.sum(axis=1, dtype=np.float64))
            for pauli in range(1, 4):
                rows[0] += rows[pauli]
            squares = rows[0]
        return self.device.to_host(xp.stack(by_site))
