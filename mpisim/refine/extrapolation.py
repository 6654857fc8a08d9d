"""Answers at several time steps, extrapolated to dt = 0.

The symmetric step's error is a series in dt², also under a schedule. So a polynomial in dt² through the answers gives
the limit as their weighted sum. Its bar has two parts: theirs, with the sizes of the same weights, and the *residual*,
which is how far the limit moves if the coarsest answer is left out. That measures the poorer formula, so it errs high.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from mpisim.common.quantities import QUANTITIES, Table, empty_table
from mpisim.refine.step_size import missed_rotation
from mpisim.settings.config import Config

_SPREAD = 2  # an operator that has spread feels a missed rotation on more sites than it began on


def limit_weights(counts: Sequence[int]) -> list[float]:
    """x_j = Π k_j²/(k_j² - k_m²) over m ≠ j, for runs with k layers in the same time."""
    return [float(prod(k**2 / (k**2 - m**2) for m in counts if m != k)) for k in counts]


class Extrapolation:
    """`answers` are under their count of layers in each of the goal's rows, the finest last. There are two or more."""

    def __init__(self, goal: Config, answers: dict[int, Table]) -> None:
        self.goal, self.counts = goal, list(answers)
        self._answers = answers
        self._weights = np.array(limit_weights(self.counts))
        longest_string = max(map(len, goal.problem.terms))
        self._missed = _SPREAD * longest_string * missed_rotation(goal, self.counts, list(self._weights))

    def truncation(self, name: str) -> np.ndarray:
        """The part of a quantity's bar that comes from the answers' own bars."""
        return np.tensordot(np.abs(self._weights), self._rows(f"{name}_error"), 1)

    def residual(self, name: str) -> np.ndarray:
        """The part that is left of the Trotter error.

        A difference can pass through zero where the error does not, so it is taken at its largest up to the next row.
        """
        without_coarsest = np.array([0, *limit_weights(self.counts[1:])])
        coarsest = self.counts[0]
        shared_layers = [answer[name][:: count // coarsest] for count, answer in self._answers.items()]
        moved = np.abs(np.tensordot(self._weights - without_coarsest, shared_layers, 1))
        so_far = np.fmax.accumulate(moved)[::coarsest]
        up_to_next = np.concatenate([so_far[:1], so_far[2:], so_far[1:][-1:]])  # nothing errs at t = 0
        size = self.goal.problem.largest(name) if name in self.goal.estimated else 1.0
        return np.asarray((up_to_next.T + size * self._missed).T)

    def table(self) -> Table:
        table = empty_table(self.goal.steps + 1, self.goal.graph.size, self.goal.attempts)
        for name, quantity in QUANTITIES.items():
            rows = self._rows(name)
            if quantity.whole:  # such as `methods`: what holds of all the answers
                table[name][:] = rows.min(axis=0)
            elif name.endswith("_error"):
                value = name.removesuffix("_error")
                table[name][:] = self.truncation(value) + self.residual(value)
            else:
                table[name][:] = np.tensordot(self._weights, rows, 1)
        table["time"][:] = self.goal.dt * np.arange(self.goal.steps + 1)
        return table

    def _rows(self, name: str) -> np.ndarray:
        """As [answer, row, ...], at the goal's own times."""
        return np.array([answer[name][::count] for count, answer in self._answers.items()])
