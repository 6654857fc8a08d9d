"""Made-up methods, whose cost and error on each rung are known, for testing a goal's choices without physics."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpisim import Run
from mpisim.common.quantities import empty_table
from mpisim.engines import ENGINES
from mpisim.engines.method import Cost, Ladder, Method
from mpisim.refine.goal import Goal
from mpisim.request.configure import make_config
from mpisim.run.methods import evolutions

STEPS = 10
TRUTH = np.cos(np.arange(STEPS + 1) / 4)


@dataclass
class MadeUp:
    """Rung n takes `seconds`·4ⁿ, and has the bar `bar`·`gain`ⁿ. Its ladder claims a gain of 1/2."""

    name: str
    seconds: float
    bar: Any  # a number, or one for each layer
    gain: float = 0.5
    method: str = ""
    miss: Any = 0.3  # its true error, in bars
    gives_c: bool = True
    fails_from: int = 99

    def enter(self, monkeypatch):
        @dataclass(frozen=True)
        class Declared(Method):
            chi: int  # the rung, plus 1
            start = memory = None

            def cost(method, coarser=(), ahead=1):
                return Cost(self.seconds * 4 ** (method.chi - 1) / (STEPS + 1))

        evolutions.cache_clear()  # an earlier test had another method of this name
        monkeypatch.setitem(ENGINES, self.name, Declared)
        return Ladder(self.name, lambda rung: {"engine": self.name, "chi": rung + 1}, 0.5, method=self.method)

    def run(self, config):
        if config.chi > self.fails_from:
            return None
        table, bar = empty_table(STEPS + 1, 4, 3), self.bar * self.gain ** (config.chi - 1)
        for name in config.estimated if self.gives_c else ["expectation"]:
            table[name][:], table[f"{name}_error"][:] = TRUTH + self.miss * bar, bar
        return Run(config, {name: column[: config.steps + 1] for name, column in table.items()})


@dataclass
class Outcome:
    made: list = field(default_factory=list)  # each run's method and rung
    lengths: list = field(default_factory=list)  # and its steps
    foreseen: list = field(default_factory=list)  # the same for the runs that were called likely
    table: Any = None
    note: str = ""
    spent: float = 0.0


def pursue(monkeypatch, methods, **settings):
    config = make_config(grid="2x2", steps=STEPS, **settings)
    by_name = {method.name: method for method in methods}
    goal, outcome = Goal(config, [method.enter(monkeypatch) for method in methods]), Outcome()
    while goal.awaited:
        outcome.made += [(config.engine, config.chi - 1) for config in goal.awaited]
        outcome.lengths += [config.steps for config in goal.awaited]
        outcome.foreseen += [(config.engine, config.chi - 1) for config in goal.likely]
        goal.take([by_name[config.engine].run(config) for config in goal.awaited])
    answer = goal.answer()
    outcome.table, outcome.note, outcome.spent = answer.table, answer.note, goal.spent
    return outcome
