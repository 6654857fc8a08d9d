"""How far a target has got on one ladder, and what the next rungs should cost and gain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpisim.common.errors import InputError
from mpisim.engines.method import Ladder
from mpisim.refine.answer import Estimate, padded, values_and_bars
from mpisim.refine.ladders import rung_of
from mpisim.run.cost import seconds
from mpisim.run.result import Run
from mpisim.settings.config import Config

_LEAST_GAIN = 0.9  # a method that has stalled may yet converge
_LOOK_AHEAD = 8  # rungs
_MOST_RUNGS = 24
_HOPELESS = 1e5  # seconds


@dataclass(frozen=True)
class Step:
    """A run that a climb could make next."""

    climb: "Climb"
    ahead: int  # of the last finished rung
    config: Config
    cost: float  # in modelled seconds

    def shortened(self, steps: int) -> "Step":
        """The same run, over the early layers alone."""
        share = (steps + 1) / (self.config.steps + 1)
        return replace(self, config=replace(self.config, steps=steps), cost=share * self.cost)


class Climb:
    def __init__(self, goal: Config, ladder: Ladder) -> None:
        self.goal, self.ladder = goal, ladder
        self.method = ladder.method or ladder.name
        self.runs: dict[int, Run] = {}  # by their rungs, which need not follow each other
        self.spent = 0.0
        self._end = _MOST_RUNGS  # the first rung that failed, fits no device, or does not exist
        self._estimate: Estimate | None = None
        self._steps: dict[int, Step | None] = {}

    @property
    def rung(self) -> int:
        return max(self.runs, default=-1)

    def step(self, ahead: int = 1) -> Step | None:
        """The run so many rungs further on, if there is one."""
        if ahead not in self._steps:
            self._steps[ahead] = self._make_step(ahead)
        return self._steps[ahead]

    def steps(self) -> Iterator[Step]:
        """Those whose result can be foreseen, the nearest first. Before any run, that is only the first."""
        for ahead in range(1, 1 + (_LOOK_AHEAD if self.runs else 1)):
            if (step := self.step(ahead)) is None:
                return
            yield step
            if step.cost > max(_HOPELESS, self.goal.effort):  # even to plan a finer run may take long
                return

    def take(self, step: Step, run: Run | None) -> None:
        """If the run could not be made, the rungs below it stay open."""
        if run is None:
            self._end = self.rung + step.ahead
        else:
            self._estimate = self._refined_by(run, step.ahead)
            self.runs[self.rung + step.ahead] = run
        self.spent += step.cost
        self._steps = {}

    def estimate(self) -> Estimate:
        """Each layer comes from the finest run that reaches it."""
        assert self._estimate
        return self._estimate

    def _refined_by(self, run: Run, ahead: int) -> Estimate:
        layers = self.goal.steps + 1
        if self._estimate is None:
            return Estimate(self.method, run, np.zeros(layers))
        before, growth = self._estimate, 1 / self.ladder.gain
        change = padded(run, "energy_drift", layers) - padded(before.run, "energy_drift", layers)
        last_rungs_change = np.abs(change) * (growth - 1) / (growth**ahead - 1)
        drift = np.where(np.arange(layers) < run.layers, last_rungs_change, before.drift)
        table = {name: np.concatenate([run[name], before.run[name][run.layers :]]) for name in run.table}
        return Estimate(self.method, Run(run.config, table), drift)

    def gain(self) -> float:
        """The factor by which a rung shrinks the bar: as seen over the last two or more, or else as is usual."""
        earlier = [rung for rung in self.runs if rung <= self.rung - 2]
        if not earlier:
            return self.ladder.gain
        now, then = self._bars(self.rung), self._bars(earlier[-1])
        # Bars as wide as the observable's range say nothing of convergence.
        telling = np.isfinite(then) & (now < self.goal.problem.largest(self.goal.estimated[-1]))
        if not then[telling].any():
            return _LEAST_GAIN
        seen = (now[telling].sum() / then[telling].sum()) ** (1 / (self.rung - earlier[-1]))
        return float(np.clip(seen, self.ladder.gain / 2, _LEAST_GAIN))

    def _bars(self, rung: int) -> np.ndarray:
        return values_and_bars(self.goal, Estimate(self.method, self.runs[rung]), self.goal.estimated[-1])[1]

    def _make_step(self, ahead: int) -> Step | None:
        rung = self.rung + ahead
        if rung >= self._end:
            return None
        try:
            config = rung_of(self.goal, self.ladder, rung)
        except InputError:
            return None
        if rung and config == rung_of(self.goal, self.ladder, rung - 1):
            return None
        return Step(self, ahead, config, seconds(config, [run.table for run in self.runs.values()], ahead))
