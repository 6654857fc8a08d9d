"""What a sweep sees of any target: the runs that it awaits, and then its answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mpisim.common.quantities import Table
from mpisim.common.text import format_duration
from mpisim.run.result import Run
from mpisim.settings.config import Config


@dataclass(frozen=True)
class Answer:
    table: Table | None  # None if no run succeeded
    note: str  # why it falls short, if it does


class Shortfall(NamedTuple):
    """What more effort would do for an answer that falls short."""

    effort: float | None  # in all. None if no further run is expected to gain
    is_enough: bool  # else that effort only buys the next gain

    def advice(self, verb: str) -> str:
        if self.effort is None:
            return "no further run is expected to gain"
        flag = f"--effort {format_duration(1.1 * self.effort)}"
        if self.is_enough:
            return f"{verb} it would take about {flag}"
        return f"it is far out of reach, and the next gain needs {flag}"


class Pursuit(ABC):
    """Make the `awaited` runs and hand them to `take`, until none is awaited.

    Idle ranks may make the `likely` runs ahead of time. The answer rests on one of those only once it is awaited.
    """

    def __init__(self, config: Config) -> None:
        assert config.target_error is not None
        self.config, self.target, self.name = config, config.target_error, config.estimated[-1]
        self.awaited: list[Config] = []
        self.likely: list[Config] = []

    @abstractmethod
    def take(self, finished: Sequence[Run | None]) -> None:
        """Takes the awaited runs, with None for one that could not be made, and chooses the next round."""

    @abstractmethod
    def answer(self) -> Answer: ...

    @abstractmethod
    def shortfall(self) -> Shortfall:
        """What it would take to meet the target or, if that is met, to confirm it."""

    def meet(self, run: Callable[[Config], Run | None]) -> Answer:
        """Makes each round's runs on the spot."""
        while self.awaited:
            self.take([run(config) for config in self.awaited])
        return self.answer()

    def _with_note(self, table: Table) -> Answer:
        missed = ~(table[f"{self.name}_error"] <= self.target)
        unconfirmed = (table["methods"] < 2) & self.config.confirm
        notes = []
        if missed.any():
            notes += [f"target missed from t={table['time'][missed.argmax()]:.4g}", self.shortfall().advice("reaching")]
        if unconfirmed.any():
            notes.append(f"unconfirmed from t={table['time'][unconfirmed.argmax()]:.4g}")
            notes += [] if missed.any() else [self.shortfall().advice("confirming")]
        return Answer(table, "; ".join(notes))
