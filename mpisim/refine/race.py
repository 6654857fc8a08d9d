"""Which run brings an error within the target soonest.

Each ladder's error falls by a known factor on each rung, so its runs so far tell which rung it would need, and at what
price. The cheapest is the leader, and jumps towards that rung. Another ladder gets a trial only while it could still
win, and has cost a small share of that price. If none can finish within the effort, the step that gains most for its
cost is taken. A costly run ends at the last layer that still misses the target.
"""

from collections.abc import Iterator
from math import log

import numpy as np

from mpisim.refine.climb import Climb, Step

_TRIAL_SHARE = 0.15  # of the leader's price, for all the runs of one rival
_SHORT_TRIAL_SHARE = 0.02  # of the effort, where there is no leader. A dearer first run covers only the early layers
_FEWEST_STEPS = 5
_LONGEST_JUMP = 3  # rungs
_LUCK = 1.4  # a rung seldom gains more than its usual factor to this power
_SURE_DISCOUNT = 0.5  # on the price of an exact run, which needs no luck
_LEAST_SAVING = 1.0  # seconds. A run that was cut short for less is not worth making again for a lower target
_LONGEST_SPARE = 3  # in units of the run that it goes beside


class Race:
    """`errors` has each ladder's error at each layer, which is infinite where that ladder cannot help.

    For a ladder without runs it is what the first would give.
    """

    def __init__(self, errors: dict[Climb, np.ndarray], target: float, effort: float, spent: float) -> None:
        self.target, self.effort, self.left = target, effort, effort - spent
        best = np.min([error for climb, error in errors.items() if climb.runs], axis=0)
        missed = best > target
        self.best, self.last_missed = best[missed], int(np.flatnonzero(missed).max(initial=0))
        self.errors = {climb: error[missed] for climb, error in errors.items() if np.isfinite(error[missed]).any()}
        self.gains = {climb: climb.gain() if climb.runs else 1.0 for climb in self.errors}

    def choose(self) -> list[Step]:
        """The run to make now, if any, and then those that will likely follow it."""
        finish = self.cheapest_finish()
        if finish and finish.cost > self.left:
            finish = None
        aim = finish or self._most_gainful()
        steps = [self._towards(aim)] if aim else []
        steps += self._trials(finish, leader=aim.climb if aim else None)
        if len(steps) == 1 and finish:
            return steps + self._sure_to_follow(steps[0], finish)
        steps.sort(key=lambda step: step.cost)  # the cheaper may show that the dearer is not needed
        return [step for step in steps if step.cost <= _LONGEST_SPARE * steps[0].cost]

    def cheapest_finish(self) -> Step | None:
        """The cheapest run that is expected to meet the target on all layers."""
        finishes = [step for climb in self.errors if (step := self._finish(climb))]
        return min(finishes, key=_price, default=None)

    def gainful_steps(self) -> dict[Step, float]:
        """Each run that is expected to help, with its gain in the summed log of error over target."""
        found = {}
        for climb in self.errors:
            for step in self._steps(climb):
                expected = np.clip(self._expected(step), self.target, self.best)
                helps = expected < self.best
                if helps.any():
                    found[step] = float(np.log(np.minimum(self.best[helps] / expected[helps], 1e6)).sum())
        return found

    def _step(self, climb: Climb, ahead: int) -> Step | None:
        step = climb.step(ahead)
        return step and self._as_long_as_needed(step)

    def _steps(self, climb: Climb) -> Iterator[Step]:
        return map(self._as_long_as_needed, climb.steps())

    def _as_long_as_needed(self, step: Step) -> Step:
        short = step.shortened(self.last_missed)
        return short if step.cost - short.cost >= _LEAST_SAVING else step

    def _expected(self, step: Step, luck: float = 1.0) -> np.ndarray:
        return np.asarray(self.errors[step.climb] * self.gains[step.climb] ** (luck * step.ahead))

    def _finish(self, climb: Climb, luck: float = 1.0) -> Step | None:
        return next((step for step in self._steps(climb) if self._expected(step, luck).max() <= self.target), None)

    def _most_gainful(self) -> Step | None:
        gains = {step: gain for step, gain in self.gainful_steps().items() if step.cost <= self.left}
        return max(gains, key=lambda step: gains[step] / step.cost, default=None)

    def _rungs_with_luck(self, climb: Climb, error: float) -> float:
        """How many this error needs at the least. It is no whole number."""
        return log(error / self.target) / (-_LUCK * log(min(self.gains[climb], climb.ladder.gain)))

    def _towards(self, aim: Step) -> Step:
        """To stop short costs a fraction of the last run, and to overshoot costs a multiple. So it jumps short."""
        if aim.ahead == 1:
            return aim
        needed = self._rungs_with_luck(aim.climb, self.errors[aim.climb].max())
        step = self._step(aim.climb, max(1, int(min(needed, aim.ahead, _LONGEST_JUMP))))
        assert step  # it lies below the aim
        return step

    def _sure_to_follow(self, step: Step, finish: Step) -> list[Step]:
        """The next rung, if no luck makes `step` enough, and no jump is expected to pass over that rung."""
        if step.ahead == finish.ahead or self._expected(step, _LUCK).max() <= self.target:
            return []
        following = self._step(step.climb, step.ahead + 1)
        return [following] if following and self._rungs_with_luck(step.climb, self._expected(step).max()) < 2 else []

    def _trials(self, finish: Step | None, leader: Climb | None) -> list[Step]:
        """The next run of each rival that deserves one."""
        trials = []
        for climb in self.errors:
            step = self._step(climb, 1)
            if climb is leader or step is None:
                continue
            if finish is None:
                trials += [] if climb.runs or climb.ladder.is_exact else self._short_trial(step)
            elif climb.spent + step.cost <= _TRIAL_SHARE * finish.cost and self._can_beat(climb, finish):
                trials.append(step)
        return [step for step in trials if step.cost <= self.left]

    def _can_beat(self, climb: Climb, finish: Step) -> bool:
        """A ladder's first runs say little, so it is granted twice the gain that it has shown."""
        if not climb.runs:
            return True
        lucky = self._finish(climb, luck=2.0)
        return lucky is not None and lucky.cost < finish.cost

    def _short_trial(self, step: Step) -> list[Step]:
        layers = step.config.steps
        affordable = min(layers, int(layers * _SHORT_TRIAL_SHARE * self.effort / step.cost))
        return [step.shortened(affordable)] if affordable >= min(_FEWEST_STEPS, layers) else []


def _price(step: Step) -> float:
    return step.cost * (_SURE_DISCOUNT if step.climb.ladder.is_exact else 1)
