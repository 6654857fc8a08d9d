"""The interface between a simulation and its engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.bonds import saturation
from mpisim.model.circuit import IDENTITY, Circuit
from mpisim.model.network import BlockNetwork, Network
from mpisim.settings.config import Config

Values = dict[str, float | np.ndarray]  # recorded quantities, by name


class SavedArrays(Protocol):
    """The arrays of a checkpoint."""

    def read(self, name: str) -> np.ndarray: ...

    def read_into(self, name: str, target: Array, device: Device) -> None:
        """Fills a contiguous device array piece by piece, so that loading takes no memory of its own."""


class Engine(ABC):
    """Holds the operator and moves it one layer at a time."""

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        self.config, self.device = config, device
        self.circuit = circuit or config.circuit
        self.dtype = np.dtype(config.dtype)
        self.start = dict(config.paulis)
        self.layer = 0

    @staticmethod
    @abstractmethod
    def memory(config: Config, device: type[Device], threads: int) -> int:
        """The most bytes that evolving this run can take on this kind of device."""

    @staticmethod
    @abstractmethod
    def layer_flops(config: Config) -> float:
        """Roughly, for the last layer. Placement ranks runs by it."""

    @abstractmethod
    def step(self) -> None: ...

    @abstractmethod
    def observe(self) -> Values:
        """What the engine itself knows of the present layer."""

    def save(self) -> Iterator[tuple[str, Array]]:
        """Everything that later layers depend on, as named, contiguous host or device arrays."""
        yield "layer", np.array(self.layer)

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        self.layer = int(saved.read(f"{prefix}layer"))


class NetworkEngine(Engine):
    """An engine whose operator is a tensor network, which estimators contract."""

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        self.orbits = config.orbits
        self.gate_err = 0.0  # of the last layer
        self.log_fidelity = 0.0
        self.log_scale = 0.0  # the norm that noise has left; truncation never changes it

    def step(self) -> None:
        self.gate_err = 0.0
        if self.circuit.is_noisy and not self.circuit.noise_last:
            self._add_noise()
        self.layer += 1
        self._apply_gates()
        if self.circuit.is_noisy and self.circuit.noise_last:
            self._add_noise()

    @abstractmethod
    def _apply_gates(self) -> None: ...

    @abstractmethod
    def _add_noise(self) -> None: ...

    @abstractmethod
    def operator(self, keep: int) -> Network:
        """The operator on the `keep` leading states of each bond."""

    def compact_operator(self, keep: int) -> Network:
        """The same, folded if the engine conserves parity."""
        return self.operator(keep)

    @abstractmethod
    def pinned(self, state: np.ndarray | None = None) -> BlockNetwork:
        """The operator with each Pauli leg closed by this vector, or by default by the site's initial Pauli."""

    @abstractmethod
    def bp_network(self) -> Network:
        """The operator pinned to its initial Paulis, on all the bond states that BP's messages may occupy."""

    def _initial_pin(self, site: int) -> np.ndarray:
        return np.eye(4)[self.start.get(site, IDENTITY)]

    def _count_truncation(self, lost: float, bonds: int = 1) -> None:
        self.gate_err += bonds * lost
        self.log_fidelity += bonds * float(np.log1p(-lost))

    def _common_values(self, bond_weights: list[np.ndarray], log_bethe_norm: float) -> Values:
        bethe_norm = float(np.exp(min(log_bethe_norm, 80.0)))
        return {
            "gate_err": self.gate_err,
            "fidelity": float(np.exp(self.log_fidelity)),
            "noise_norm": float(np.exp(self.log_scale)),
            "saturation": max((saturation(weights, self.config.chi) for weights in bond_weights), default=0.0),
            "max_bond": max(map(len, bond_weights), default=1),
            "bethe_norm": bethe_norm,
            "norm_exploded": float(not bethe_norm < 2),
        }

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "logs", np.array([self.log_fidelity, self.log_scale])

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        self.log_fidelity, self.log_scale = saved.read(f"{prefix}logs").tolist()
