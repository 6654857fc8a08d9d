"""Chooses the runs that a target needs, round by round, from finished runs and a model of their cost alone.

So the choice does not depend on ranks or timing, and replaying it on a results file leads to the same place.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpisim.common.quantities import Table
from mpisim.common.text import format_duration
from mpisim.engines.method import Ladder
from mpisim.refine import answer
from mpisim.refine.ladders import ladders, rung_of
from mpisim.run.cost import seconds
from mpisim.run.result import Run
from mpisim.settings.config import Config

_FIRST_RUN_SHARE = 0.02  # of the effort. A first run that would cost more covers only the early layers, or waits
_FEWEST_STEPS = 5
_LEAST_GAIN = 0.9  # a method that has stalled may yet converge
_LOOK_AHEAD = 6  # rungs
_MOST_RUNGS = 24
_LARGEST_BAR = 2.0


@dataclass(frozen=True)
class Answer:
    table: Table | None  # None if no run succeeded
    note: str  # why it falls short, if it does


@dataclass(eq=False)
class _Climb:
    """How far one method has got on its ladder."""

    goal: Config
    ladder: Ladder
    runs: list[Run] = field(default_factory=list)
    first_steps: int = 0  # if its first run is cut short
    has_ended: bool = False  # its next run failed, fits no device, or would be the same again

    def config(self, ahead: int) -> Config:
        config = rung_of(self.goal, self.ladder, len(self.runs) - 1 + ahead)
        return replace(config, steps=self.first_steps) if self.first_steps and not self.runs else config

    def cost(self, ahead: int) -> float:
        return seconds(self.config(ahead), [run.table for run in self.runs], ahead)


class Goal:
    """A target error with its refinements. Make the `awaited` runs and hand them to `take`, until none is awaited."""

    def __init__(self, config: Config, offered: Sequence[Ladder] | None = None) -> None:
        assert config.target_error is not None
        self.config, self.target, self.name = config, config.target_error, config.estimated[-1]
        self.methods = [_Climb(config, ladder) for ladder in (ladders(config) if offered is None else offered)]
        self.spent = 0.0
        self._begin(self._first_steps())

    def take(self, finished: Sequence[Run | None]) -> None:
        """Takes the awaited runs, with None for one that could not be made, and chooses the next round."""
        for method, run in zip(self._climbing, finished):
            if run is None or method.has_ended:
                method.has_ended = True
            else:
                method.runs.append(run)
                method.has_ended = len(method.runs) >= _MOST_RUNGS or method.config(1) == method.config(0)
        self._begin(self._next_steps())

    def meet(self, run: Callable[[Config], Run | None]) -> Answer:
        """Makes each round's runs on the spot."""
        while self.awaited:
            self.take([run(config) for config in self.awaited])
        return self.answer()

    def _begin(self, steps: list[tuple[_Climb, int]]) -> None:
        self._climbing = [method for method, _ in steps]
        self.awaited = [method.config(ahead) for method, ahead in steps]
        self.spent += sum(method.cost(ahead) for method, ahead in steps)

    def _first_steps(self) -> list[tuple[_Climb, int]]:
        """The exact run alone if it is cheap, also beside the first runs of all the others."""
        exact = [method for method in self.methods if method.ladder.is_exact]
        others = sorted((m for m in self.methods if m not in exact), key=lambda method: method.cost(1))
        cheap, budget = others[:1], _FIRST_RUN_SHARE * self.config.effort
        for method in others[1:]:
            steps = int(self.config.steps * budget / method.cost(1))
            if steps >= min(_FEWEST_STEPS, self.config.steps):
                method.first_steps = min(steps, self.config.steps)
                cheap.append(method)
        if exact and (not cheap or exact[0].cost(1) <= max(budget, 3 * sum(method.cost(1) for method in cheap))):
            return [(exact[0], 1)]
        return [(method, 1) for method in cheap]

    def _next_steps(self) -> list[tuple[_Climb, int]]:
        """The method that gains most for its cost. If it has far to go, two of its rungs run at once."""
        if not self._started():
            return [(method, 1) for method in self.methods if not method.has_ended][:1]
        left = self.config.effort - self.spent
        options = [option for option in self._options() if option.cost <= left and option.gain > 0]
        if not options:
            return []
        best = max(options, key=lambda option: option.gain / option.cost)
        return [(best.method, ahead) for ahead in range(1, min(best.rungs, 2) + 1)]

    def answer(self) -> Answer:
        if not self._started():
            return Answer(None, "none of its runs succeeded")
        table = self._table()
        missed = ~(table[f"{self.name}_error"] <= self.target)
        if not missed.any():
            return Answer(table, "")
        note = f"target missed from t={table['time'][missed.argmax()]:.4g}"
        whole_gain = self._excess(self._bars())
        options = self._options()
        reaching = [option.cost for option in options if option.gain >= whole_gain * (1 - 1e-9)]
        helping = [option.cost for option in options if option.gain > 0]
        if reaching:
            return Answer(table, f"{note}; reaching it would take about --effort {self._effort(min(reaching))}")
        if helping:
            effort = self._effort(min(helping))
            return Answer(table, f"{note}; it is far out of reach, and the next gain needs --effort {effort}")
        return Answer(table, f"{note}; no further run is expected to gain")

    def _effort(self, more: float) -> str:
        return format_duration(1.1 * (self.spent + more))

    def _started(self) -> list[list[Run]]:
        return [method.runs for method in self.methods if method.runs]

    def _table(self) -> Table:
        return answer.combine(self.config, self._started())

    def _bars(self) -> np.ndarray:
        return np.nan_to_num(self._table()[f"{self.name}_error"], nan=_LARGEST_BAR)

    def _excess(self, bars: np.ndarray) -> float:
        return float(np.log(np.maximum(bars / self.target, 1)).sum())

    def _options(self) -> list["_Option"]:
        """Going on with each method for one rung, for two, and so on."""
        present, options = self._bars(), []
        excess = self._excess(present)
        for method in (method for method in self.methods if not method.has_ended):
            cost = 0.0
            for rungs in range(1, _LOOK_AHEAD + 1):
                cost += method.cost(rungs)
                left = self._excess(np.minimum(present, self._expected_bars(method, rungs)))
                options.append(_Option(method, rungs, cost, excess - left))
                if not left or not method.runs:
                    break
        return options

    def _expected_bars(self, method: _Climb, rungs: int) -> np.ndarray:
        layers = self.config.steps + 1
        if not method.runs:
            return np.full(layers, self.target if method.ladder.is_exact else _LARGEST_BAR)
        bars = np.minimum(answer.method_estimate(method.runs, self.name, layers)[1], _LARGEST_BAR)
        gain = method.ladder.gain
        if len(method.runs) > 2:
            earlier = np.minimum(answer.method_estimate(method.runs[:-2], self.name, layers)[1], _LARGEST_BAR)
            gain = float(np.clip(np.sqrt(bars.sum() / max(earlier.sum(), 1e-300)), gain / 2, _LEAST_GAIN))
        return np.asarray(bars * gain**rungs)


@dataclass(frozen=True)
class _Option:
    method: _Climb
    rungs: int
    cost: float
    gain: float  # in the summed log of bar over target
