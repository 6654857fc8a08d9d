"""The interface between a simulation and its engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from mpisim.devices import Array, Device
from mpisim.model.gates import Circuit
from mpisim.model.probes import Values
from mpisim.settings.config import Config

__all__ = ["Engine", "SavedArrays", "Values"]


class SavedArrays(Protocol):
    """The arrays of a checkpoint."""

    def __contains__(self, name: str) -> bool: ...

    def read(self, name: str) -> np.ndarray: ...

    def read_into(self, name: str, target: Array, device: Device) -> None:
        """Fills a contiguous device array piece by piece, so that loading takes no memory of its own."""


class Engine(ABC):
    """Holds the operator and moves it one layer at a time. It sees the model only as that layer's gates."""

    settings: tuple[str, ...]  # those among METHOD_SETTINGS that it heeds
    on_host = False  # whether it computes in the host's memory, whatever the device

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        self.config, self.device = config, device
        self.problem = config.problem
        self.circuit = circuit or self.problem.circuit
        self.dtype = np.dtype(config.dtype)
        self.layer = 0

    def circuit_at(self, layer: int) -> Circuit:
        """Layers count from 1. They all have the gates of `self.circuit`, and without a schedule its angles too."""
        return self.problem.circuit_at(layer) if self.problem.is_scheduled else self.circuit

    @classmethod
    @abstractmethod
    def refusal(cls, config: Config) -> str | None:
        """Why it cannot run this model, if it cannot."""

    @classmethod
    def with_defaults(cls, config: Config) -> Config:
        """The run with every setting filled in whose default depends on the others."""
        return config

    @staticmethod
    @abstractmethod
    def memory(config: Config, device: type[Device], threads: int) -> int:
        """The most bytes that evolving this run can take on this kind of device."""

    @staticmethod
    @abstractmethod
    def layer_flops(config: Config) -> float:
        """Roughly, for the last layer. Placement ranks runs by it."""

    @staticmethod
    def compiles(config: Config, device: type[Device]) -> bool:
        """Whether the run loads Numba, which takes memory of its own."""
        return False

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
