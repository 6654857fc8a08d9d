"""A target for the Hamiltonian's own dynamics.

It is made of *levels*: ordinary targets with ever smaller time steps, whose answers are extrapolated to dt = 0. It
begins with two, and adds a finer one for as long as the Trotter error that is left keeps the bar above the target.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.quantities import Table
from mpisim.refine.extrapolation import Extrapolation
from mpisim.refine.goal import Goal
from mpisim.refine.pursuit import Answer, Pursuit, Shortfall
from mpisim.refine.step_size import cut_finer, fewest_layers_in_a_row
from mpisim.run.result import Run
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_STEPS, file_bytes
from mpisim.settings.parsing import NOISE_CHANNELS

# Between the steps of two levels. With 2, the weights would magnify their bars by up to 1.9, and with 3 by 1.3.
_RATIO = 3
_MOST_LEVELS_IN_A_FORMULA = 4
# Shares of the target. The two finest levels weigh about 9/8 and 1/8, which leaves the residual a quarter.
_FINE_SHARE, _COARSE_SHARE, _RESIDUAL_SHARE = 0.55, 0.9, 0.25
_COARSE_EFFORT = 0.2  # the share of the first level
_USUAL_RUNS = 30  # in a results file, each of which has room for the longest one's layers


def check_continuous(config: Config) -> None:
    """Raises unless the run has a limit for dt → 0, and the first two levels can be made."""
    if config.gates:
        raise InputError("continuous needs a Hamiltonian: a circuit has no time step to refine")
    if noise := [name for name in NOISE_CHANNELS if getattr(config, name)]:
        raise InputError(f"continuous cannot take {noise[0]}: it acts on each layer or gate, so it grows as dt shrinks")
    if config.order != Config.order:
        raise InputError("order cannot be given beside continuous, which has no Trotter step of its own")
    coarsest = fewest_layers_in_a_row(config)
    for count in (coarsest, _RATIO * coarsest):
        if obstacle := _obstacle(cut_finer(config, count)):
            raise InputError(f"continuous needs steps of dt/{count:,} here, but {obstacle}")


def _obstacle(level: Config) -> str:
    """Why a level cannot be made, if it cannot."""
    if level.steps > MAX_STEPS:
        return f"{level.steps:,} layers are over the limit of {MAX_STEPS:,}"
    try:
        file_bytes(_USUAL_RUNS, level.steps + 1, level.graph.size, level.attempts)
        problem = level.problem
        for layer in range(level.steps if problem.is_scheduled else 0):
            problem.factors(layer + 1)
    except InputError as error:
        return str(error)
    return ""


@dataclass(frozen=True)
class _Level:
    count: int  # of its layers in each row of the answer
    goal: Goal
    spent_before: float
    effort_share: float  # of what was left then


class ContinuousGoal(Pursuit):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._answers: dict[int, Table] = {}  # of the levels that have ended, by their counts
        self._limits: list[Extrapolation] = []  # one for each of those but the first
        self._shortfall, self._obstacle = Shortfall(None, is_enough=False), ""
        coarsest = fewest_layers_in_a_row(config)
        self.levels = [
            self._level(coarsest, _COARSE_SHARE, 0.0, _COARSE_EFFORT),
            self._level(_RATIO * coarsest, _FINE_SHARE, 0.0, 1 - _COARSE_EFFORT),
        ]
        self._gather()

    def take(self, finished: Sequence[Run | None]) -> None:
        runs = iter(finished)
        for level in self.levels:
            if level.goal.awaited:
                level.goal.take(list(islice(runs, len(level.goal.awaited))))
        if not any(level.goal.awaited for level in self.levels) and self._extrapolate():
            self._go_finer(self._limits[-1])
        self._gather()

    def answer(self) -> Answer:
        if not self._limits:
            return Answer(None, "none of its runs succeeded at one of its first two time steps")
        # A finer level that ran out of effort can be worse than none.
        table = min((limit.table() for limit in reversed(self._limits)), key=self._excess)
        answer = self._with_note(table)
        return replace(answer, note=f"{answer.note}; {self._obstacle}") if self._obstacle else answer

    def shortfall(self) -> Shortfall:
        return self._shortfall

    def _level(self, count: int, target_share: float, spent: float, effort_share: float) -> _Level:
        effort = effort_share * (self.config.effort - spent)
        config = replace(cut_finer(self.config, count), continuous=False, effort=effort)
        return _Level(count, Goal(replace(config, target_error=target_share * self.target)), spent, effort_share)

    def _gather(self) -> None:
        self.awaited = [config for level in self.levels for config in level.goal.awaited]
        self.likely = [config for level in reversed(self.levels) for config in level.goal.likely]

    def _extrapolate(self) -> bool:
        """Takes in the levels that have just ended. Returns whether each has an answer."""
        for level in self.levels[len(self._answers) :]:
            if (table := level.goal.answer().table) is None:
                return False
            self._answers[level.count] = table
        latest = dict(list(self._answers.items())[-_MOST_LEVELS_IN_A_FORMULA:])
        self._limits.append(Extrapolation(self.config, latest))
        return True

    def _go_finer(self, limit: Extrapolation) -> None:
        """Adds a level if that helps and can be done. Else it notes what the answer would need."""
        self._shortfall = self._shortfall_of_levels()
        truncation, residual = limit.truncation(self.name), limit.residual(self.name)
        is_the_cause = residual > np.maximum(_RESIDUAL_SHARE * self.target, truncation - self.target)
        if not (is_the_cause & (truncation + residual > self.target)).any():
            return
        finest, spent = self.levels[-1], sum(level.goal.spent for level in self.levels)
        count, needed = _RATIO * finest.count, spent + _RATIO * finest.goal.spent
        if obstacle := _obstacle(cut_finer(self.config, count)):
            self._obstacle = f"it needs steps of dt/{count:,}, but {obstacle}"
        elif needed <= self.config.effort:
            self.levels.append(self._level(count, _FINE_SHARE, spent, 1.0))
        elif self._shortfall.effort is None:
            self._shortfall = Shortfall(needed, is_enough=residual.max() <= _RATIO**2 * _RESIDUAL_SHARE * self.target)

    def _shortfall_of_levels(self) -> Shortfall:
        """That of the level which lacks most, as an effort of the whole."""
        short = {level: level.goal.shortfall() for level in self.levels[-2:] if level.goal.answer().note}
        efforts = [level.spent_before + one.effort / level.effort_share for level, one in short.items() if one.effort]
        return Shortfall(max(efforts, default=None), is_enough=all(one.is_enough for one in short.values()))

    def _excess(self, table: Table) -> float:
        bars = np.nan_to_num(table[f"{self.name}_error"], nan=1e6)
        return float(np.log(np.maximum(bars / self.target, 1)).sum())
