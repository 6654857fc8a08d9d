"""What an engine is told, and what it must do once it runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mpisim.devices import Array, Device
from mpisim.model.gates import Circuit
from mpisim.model.lattice import Lattice
from mpisim.model.probes import Values
from mpisim.model.problem import Problem


@dataclass(frozen=True)
class EngineSettings:
    """One evolution. A subclass adds the settings that its engine heeds, as fields with the names of their flags."""

    engine: str
    problem: Problem
    steps: int
    dtype: str

    @property
    def graph(self) -> Lattice:
        return self.problem.graph

    @property
    def circuit(self) -> Circuit:
        return self.problem.circuit


class SavedArrays(Protocol):
    """The arrays of a checkpoint."""

    @property
    def header(self) -> dict[str, Any]: ...

    def __contains__(self, name: str) -> bool: ...

    def read(self, name: str) -> np.ndarray: ...

    def read_to(self, name: str, device: Device) -> Array: ...

    def read_into(self, name: str, target: Array, device: Device) -> None:
        """Fills a contiguous device array piece by piece, so that loading takes no memory of its own."""


class Attempt(NamedTuple):
    """One try at an estimate that is found by damped iteration."""

    damping: float
    value: float
    sweeps: int
    delta: float  # the last change


ATTEMPT_COLUMNS = ("retry_damping", "retry_c", "retry_sweeps", "retry_delta")  # the quantities that hold those fields


class Retry(Protocol):
    """A layer whose estimate is suspect, in a form in which any rank can try again."""

    def attempt(self, damping: float) -> Attempt: ...

    def save(self) -> tuple[dict[str, Any], list[tuple[str, Array]], Device]:
        """A header and arrays for `Method.load_retry`, and the device on which those lie."""


class Engine(ABC):
    """Holds what evolves, and moves it one layer at a time. It sees the model only as that layer's gates."""

    def __init__(self, settings: EngineSettings, device: Device) -> None:
        self.problem, self.device = settings.problem, device
        self.circuit, self.dtype = settings.circuit, np.dtype(settings.dtype)
        self.layer = 0

    def circuit_at(self, layer: int) -> Circuit:
        """Layers count from 1. They all have the gates of `self.circuit`, and without a schedule its angles too."""
        return self.problem.circuit_at(layer) if self.problem.is_scheduled else self.circuit

    @abstractmethod
    def step(self) -> None:
        """Applies the next layer, and counts it."""

    @abstractmethod
    def observe(self) -> Values:
        """The quantities of the present layer."""

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        """For a run that shares this evolution: what its own engine's `observe` would give, bit for bit.

        It is asked for before `load` and the first step, and the function is called after each `observe`.
        """
        raise NotImplementedError

    def retry(self) -> Retry:
        """The present layer, if its method wants retries of it. It is valid until the next step."""
        raise NotImplementedError

    def save(self) -> Iterator[tuple[str, Array]]:
        """Everything that later layers depend on, as named, contiguous host or device arrays."""
        yield "layer", np.array(self.layer)

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        self.layer = int(saved.read(f"{prefix}layer"))

    def recall(self, history: Sequence[Values]) -> None:  # noqa: B027
        """Takes the rows so far after `load`, for an engine whose later rows depend on them."""
