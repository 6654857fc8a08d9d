"""Chooses the runs that a target needs, round by round, from finished runs and a model of their cost alone.

So the choice does not depend on ranks or timing, and replaying it on a results file leads to the same place.
"""

from collections.abc import Sequence

import numpy as np

from mpisim.engines.method import Ladder
from mpisim.refine.answer import Comparison, combine
from mpisim.refine.climb import Climb, Step
from mpisim.refine.ladders import ladders
from mpisim.refine.pursuit import Answer, Pursuit, Shortfall
from mpisim.refine.race import Race
from mpisim.run.methods import estimated
from mpisim.run.result import Run
from mpisim.settings.config import Config

_CHEAP_EXACT_RUN = 3.0  # seconds
_CHEAP_FIRST_RUN = 0.5  # seconds, which is about what another round would cost


class Goal(Pursuit):
    """A target error for the Trotter circuit or the user's own, with its refinements."""

    def __init__(self, config: Config, offered: Sequence[Ladder] | None = None) -> None:
        super().__init__(config)
        self.climbs = [Climb(config, ladder) for ladder in (ladders(config) if offered is None else offered)]
        first = self._first_steps()
        self._begin(first, likely=self._cheap_second_rungs(first))

    @property
    def spent(self) -> float:
        return sum(climb.spent for climb in self.climbs)

    def take(self, finished: Sequence[Run | None]) -> None:
        for step, run in zip(self._steps, finished, strict=True):
            step.climb.take(step, run)
        if not self._started:
            self._begin(self._first_steps())
            return
        compared = self._compared()
        steps = self._for_c() or self._race_to_target(compared).choose() or self._for_disputes(compared)
        confirming = self._race_to_confirm(compared).choose() if self.config.confirm else []
        if steps:  # a second method's next run can go beside it, if that holds nothing up
            steps += [step for step in confirming[:1] if step.cost <= steps[0].cost]
        steps = steps or confirming
        self._begin(steps[:1], likely=steps[1:])

    def answer(self) -> Answer:
        if not self._started:
            return Answer(None, "none of its runs succeeded")
        table = combine(self.config, [climb.estimate() for climb in self._started])
        return self._with_note(table)

    def shortfall(self) -> Shortfall:
        compared = self._compared()
        is_met = (compared.bar <= self.target).all()
        race = self._race_to_confirm(compared) if is_met else self._race_to_target(compared)
        if finish := race.cheapest_finish():
            return Shortfall(self.spent + finish.cost, is_enough=True)
        untried = self._next_rungs([climb for climb in race.errors if is_met and not climb.runs])
        costs = [step.cost for step in (*race.gainful_steps(), *untried)]
        return Shortfall(self.spent + min(costs) if costs else None, is_enough=False)

    def _begin(self, steps: list[Step], likely: Sequence[Step] = ()) -> None:
        self._steps = steps
        self.awaited = [step.config for step in steps]
        self.likely = [step.config for step in likely]

    @property
    def _started(self) -> list[Climb]:
        return [climb for climb in self.climbs if climb.runs]

    @property
    def _next_to_nothing(self) -> float:
        return min(_CHEAP_FIRST_RUN, self.config.effort / 3)

    def _compared(self) -> Comparison:
        return Comparison(self.config, [climb.estimate() for climb in self._started], self.name)

    def _next_rungs(self, climbs: Sequence[Climb]) -> list[Step]:
        """The cheapest first."""
        return sorted(filter(None, (climb.step() for climb in climbs)), key=lambda step: step.cost)

    def _cheapest_affordable(self, climbs: Sequence[Climb]) -> list[Step]:
        return [step for step in self._next_rungs(climbs)[:1] if step.cost <= self.config.effort - self.spent]

    def _first_steps(self) -> list[Step]:
        """The exact run alone if it is cheap. Else the cheapest first run, and any that costs next to nothing."""
        exact = self._next_rungs([climb for climb in self.climbs if climb.ladder.is_exact])
        others = self._next_rungs([climb for climb in self.climbs if not climb.ladder.is_exact])
        cheap = min(_CHEAP_EXACT_RUN, self.config.effort)
        if exact and (not others or exact[0].cost <= max(cheap, 3 * others[0].cost)):
            return exact[:1]
        return others[:1] + [step for step in others[1:] if step.cost <= self._next_to_nothing]

    def _cheap_second_rungs(self, first: list[Step]) -> list[Step]:
        """For an idle rank, which thereby loads its kernels at the same time as the others, and not a round later."""
        rungs = [step.climb.step(2) for step in first if not step.climb.ladder.is_exact]
        return [step for step in rungs if step and step.cost <= self._next_to_nothing]

    def _for_c(self) -> list[Step]:
        """Beside `expectation` an answer has `c`, if only a rough one. Not every method gives that."""
        has_c = any(np.isfinite(run["c"]).any() for climb in self.climbs for run in climb.runs.values())
        if has_c or "c" not in self.config.estimated:
            return []
        untried = self._next_rungs([climb for climb in self.climbs if not climb.runs])
        return self._cheapest_affordable([step.climb for step in untried if "c" in estimated(step.config)])

    def _for_disputes(self, compared: Comparison) -> list[Step]:
        """Where only a contradiction keeps the bar above the target, the cheaper side is refined."""
        disputed = (compared.bar > self.target) & (compared.bars.min(axis=0) <= self.target)
        sides = {*compared.source[disputed], *np.flatnonzero(compared.contradicts[:, disputed].any(axis=1))}
        return self._cheapest_affordable([self._started[index] for index in sorted(sides)])

    def _race_to_target(self, compared: Comparison) -> Race:
        return Race(self._errors(compared.bars), self.target, self.config.effort, self.spent)

    def _race_to_confirm(self, compared: Comparison) -> Race:
        """No ladder can confirm a value of its own method."""
        own_method = compared.methods[compared.source]
        errors = self._errors(compared.disagreement())
        errors = {climb: np.where(own_method == climb.method, np.inf, error) for climb, error in errors.items()}
        return Race(errors, self.target, self.config.effort, self.spent)

    def _errors(self, of_started: np.ndarray) -> dict[Climb, np.ndarray]:
        """For every ladder. Where an error is not known, it is taken to be the observable's whole range."""
        unknown = 2 * max(self.config.problem.largest(self.name), self.target)
        known = dict(zip(self._started, np.where(np.isfinite(of_started), of_started, unknown)))
        return {
            climb: known.get(climb, np.full(self.config.steps + 1, self.target if climb.ladder.is_exact else unknown))
            for climb in self.climbs
        }
