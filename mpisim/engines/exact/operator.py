"""All 4^N Pauli coefficients of the operator. It gives every quantity exactly, with noise too."""

from collections.abc import Iterator

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import Engine, SavedArrays, Values
from mpisim.engines.exact import vectors
from mpisim.engines.exact.rounds import Round, as_rounds
from mpisim.model.gates import Circuit, one_site_matrix
from mpisim.model.paulis import IDENTITY, state_vector
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_OPERATOR_SITES

_TO_ENTRIES = vectors.PAULIS_IN_X_BASIS.reshape(4, 4).T / np.sqrt(2)  # (ket, bra) x Pauli, unitary
_KET, _BRA = np.array([1, 1, -1, -1]), np.array([1, -1, 1, -1])  # X in each entry


class OperatorEngine(Engine):
    settings = ("dtype",)

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        self.sites, dtype = config.graph.size, vectors.complex_dtype(config.dtype)
        self._program = self._compile(dtype)
        self._spare = device.xp.empty(4**self.sites, dtype)
        self._index = sum(self.start.get(site, IDENTITY) * 4 ** (self.sites - 1 - site) for site in range(self.sites))
        self.coefficients = device.xp.zeros(4**self.sites, dtype)
        self.coefficients[self._index] = 1

    @classmethod
    def refusal(cls, config: Config) -> str | None:
        too_large = config.graph.size > MAX_OPERATOR_SITES
        return f"the whole operator is held on up to {MAX_OPERATOR_SITES} sites" if too_large else None

    @staticmethod
    def memory(config: Config, device: type[Device], threads: int) -> int:
        return int(3.25 * 4**config.graph.size * vectors.complex_dtype(config.dtype).itemsize)

    @staticmethod
    def layer_flops(config: Config) -> float:
        return 130.0 * config.graph.size * 4**config.graph.size + 1e7

    def step(self) -> None:
        self._program.apply(self.coefficients, self._spare)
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

    def _compile(self, dtype: np.dtype) -> vectors.Program:
        """Within a layer the vector holds the operator's entries in the X basis, and between layers its Paulis."""
        rounds = as_rounds(self.circuit.gates)
        if rounds[-1].bond_angles:
            rounds.append(Round())
        singles = []
        for one in rounds:
            leave = np.eye(4) if one is rounds[0] else _TO_ENTRIES.conj().T
            enter = np.eye(4) if one is rounds[-1] else _TO_ENTRIES
            singles.append([enter @ one_site_matrix(one.singles[site]) @ leave for site in range(self.sites)])
        return vectors.Program(self.device, rounds, singles, np.outer(_BRA, _BRA) - np.outer(_KET, _KET), dtype)
