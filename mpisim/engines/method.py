"""All that the rest of mpisim may know of an engine before and after it runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar, NamedTuple

from mpisim.common.quantities import Table
from mpisim.devices import Device
from mpisim.engines.base import Engine, EngineSettings, Retry, SavedArrays
from mpisim.engines.team import Division, Team
from mpisim.model.probes import Values
from mpisim.model.problem import Problem

Changes = dict[str, Any]  # new values for some settings
COMPILER_BYTES = 85 * 10**6  # what loading Numba adds to a process


class Cost(NamedTuple):
    """Of a run's last layer. It is a model, so that no choice depends on a clock."""

    seconds: float  # of one core of about 2 GHz
    flops_per_launch: float = 0.0  # of an average call, were it on a GPU


class Ladder(NamedTuple):
    """Ever finer runs for a target error. The rungs are fixed, so that a lower target reuses a higher one's."""

    name: str
    rung: Callable[[int], Changes]  # counted from 0, and with the engine's name
    gain: float  # the factor by which one rung usually shrinks the error bar
    is_exact: bool = False  # its first rung is made to meet the target
    method: str = ""  # ladders that share an approximation name one method, and cannot confirm each other


class Size(NamedTuple):
    """The setting that decides a run's memory."""

    name: str  # as a message shows it
    most: int
    changes: Callable[[int], Changes]
    wanted: int = 0  # for an `OpenSize`: what it would be, were there memory without end


class OpenSize(int):
    """The default of a size, which may give way to the memory that there is. One that the user gives never does."""


class Method(EngineSettings, ABC):
    """An engine's declaration, for one evolution. A subclass is a frozen dataclass, entered in `engines.ENGINES`."""

    on_host: ClassVar[bool] = False  # it computes in the host's memory, whatever the device
    is_exact: ClassVar[bool] = False  # it truncates nothing, so figures and tables take it as the reference
    gives_connected: ClassVar[bool] = False  # it records `connected` and its bar, where the problem asks for them
    evolves_only_states: ClassVar[bool] = False  # it gives no C(t), in either picture
    takes_idle_ranks: ClassVar[bool] = False  # it is spread to be faster, even where one device would hold it
    advice: ClassVar[dict[str, str]] = {}  # what to do about each of its `warnings`

    @property
    def heeded(self) -> list[str]:
        """The names of its settings."""
        return [item.name for item in fields(self) if item.name not in ("engine", "problem", "steps")]

    def idle_settings(self) -> dict[str, str]:
        """The settings that have no effect on this run, though they have on others, each with the reason."""
        return {}

    def refusal(self) -> str | None:
        """Why it cannot run this problem, if it cannot."""
        return None

    def defaults(self, given: Collection[str]) -> Changes:
        """The settings whose defaults depend on the others. `given` names those that the user chose."""
        return {}

    def for_density(self) -> "Method":
        """The method for the state, where that has to evolve beside the observable."""
        return replace(self, problem=self.problem.as_density)

    def shared_evolution(self) -> Hashable | None:
        """Runs that differ only in their observable share one engine if they give the same here, and it is not None.

        The engine then has an `observer`. Such runs can have no retries.
        """
        return None

    @abstractmethod
    def start(self, team: Team) -> Engine:
        """The engine at t = 0, on the leader's device."""

    @abstractmethod
    def memory(self, device: type[Device], threads: int) -> int:
        """The most bytes that the engine can take on this kind of device."""

    def host_memory(self, threads: int) -> int:
        """The most bytes that it takes of the host while it runs on a GPU."""
        return 0

    def compiles(self, device: type[Device]) -> bool:
        """Whether it loads Numba."""
        return False

    def size(self) -> Size | None:
        return None

    @property
    def spreads(self) -> bool:
        """Whether several ranks can hold the run. It then has a `division`."""
        return False

    def division(self, whole_bytes: dict[type[Device], int], threads: int) -> Division:
        """`whole_bytes` is what the run would take on one device, for each kind of device that it may get."""
        raise NotImplementedError

    @abstractmethod
    def cost(self, coarser: Sequence[Table] = (), ahead: int = 1) -> Cost:
        """On a ladder, `coarser` are the finished rungs, and this run is `ahead` of the last by so many."""

    @classmethod
    def ladders(cls, engine: str, problem: Problem, target: float) -> list[Ladder]:
        """How it approaches a target error. `engine` is what the user asked for, which may be "auto"."""
        return []

    def conclude(self, table: Table, layer: int) -> None:
        """Fills in a layer's best values and their error bars, unless the engine gave them. No later layer counts."""

    def retry_dampings(self, row: Values) -> Sequence[float]:
        """For each further attempt that this layer needs. `conclude` finds their results in the table."""
        return ()

    def retry_bytes(self) -> int:
        return 0

    def load_retry(self, saved: SavedArrays, layer: int, device: Device) -> Retry:
        raise NotImplementedError

    def remedy(self, table: Table, layer: int) -> str:
        """The flags to try where the error bar is too wide from this layer on."""
        return "a finer run"

    def warnings(self, table: Table) -> dict[str, str]:
        """Those of its own that apply to a run, each with its detail."""
        return {}

    def estimators(self, table: Table) -> str:
        """What the last value came from, in a word."""
        return self.engine
