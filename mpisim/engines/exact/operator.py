"""All 4^N Pauli coefficients of the operator. It gives every quantity exactly, with noise too."""

from collections.abc import Iterator

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import Engine, SavedArrays, Values
from mpisim.engines.exact import vectors
from mpisim.model.circuit import IDENTITY, Z, noise_matrix, rotation, state_vector
from mpisim.settings.config import Config


class OperatorEngine(Engine):
    def __init__(self, config: Config, device: Device) -> None:
        super().__init__(config, device)
        self.sites, circuit, dtype = config.graph.size, self.circuit, vectors.complex_dtype(config.dtype)
        to_entries = vectors.PAULIS_IN_X_BASIS.reshape(4, 4).T / np.sqrt(2)  # (ket, bra) x Pauli, unitary
        before = to_entries @ rotation(circuit.field_before, Z) @ noise_matrix(circuit.noise)
        after = rotation(circuit.field_after, Z) @ to_entries.conj().T
        self._before, self._after = (vectors.grouped(device, m, self.sites, dtype) for m in (before, after))
        self._phases = vectors.layer_phases(device, circuit, self.sites, {-1: [1, 1, -1, -1], 1: [1, -1, 1, -1]}, dtype)
        self._spare = device.xp.empty(4**self.sites, dtype)
        self._index = sum(self.start.get(site, IDENTITY) * 4 ** (self.sites - 1 - site) for site in range(self.sites))
        self.coefficients = device.xp.zeros(4**self.sites, dtype)
        self.coefficients[self._index] = 1

    @staticmethod
    def memory(config: Config, device: type[Device], threads: int) -> int:
        return int(3.25 * 4**config.graph.size * vectors.complex_dtype(config.dtype).itemsize)

    @staticmethod
    def layer_flops(config: Config) -> float:
        return 130.0 * config.graph.size * 4**config.graph.size + 1e7

    def step(self) -> None:
        vectors.apply_groups(self.device, self.coefficients, self._before, self._spare)
        self.coefficients *= self._phases
        vectors.apply_groups(self.device, self.coefficients, self._after, self._spare)
        self.layer += 1

    def observe(self) -> Values:
        xp, error = self.device.xp, vectors.rounding_error(self.dtype, self.sites, self.layer)
        squares = self._spare.view(np.float64)[: self.coefficients.size]
        xp.copyto(squares, self.coefficients.real)
        squares *= squares
        by_site = []
        for _ in range(self.sites):  # summing a site out leaves a quarter for the next
            rows = squares.reshape(4, -1)
            by_site.append(rows.sum(axis=1))
            for pauli in range(1, 4):
                rows[0] += rows[pauli]
            squares = rows[0]
        by_pauli = self.device.to_host(xp.stack(by_site))
        norm = float(np.sqrt(by_pauli[0].sum()))
        weight = by_pauli[:, 1:].sum(axis=1) / max(norm**2, 1e-300)
        c = float(self.device.to_host(self.coefficients[self._index : self._index + 1])[0].real)
        values: Values = {"c": c, "c_error": error, "weight": weight, "weight_corrected": weight, "noise_norm": norm}
        if self.config.state:
            pinned, pin = (
                self.coefficients,
                self.device.to_device(state_vector(self.config.state).astype(self._spare.dtype)),
            )
            for _ in range(self.sites):
                pinned = pin @ pinned.reshape(4, -1)
            values |= {"expectation": float(self.device.to_host(pinned)[0].real), "expectation_error": error}
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "coefficients", self.coefficients

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        saved.read_into(f"{prefix}coefficients", self.coefficients, self.device)
