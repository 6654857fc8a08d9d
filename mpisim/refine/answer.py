"""The answer that several runs give together. docs/accuracy.md states the rule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpisim.common.quantities import QUANTITIES, Table, empty_table
from mpisim.run.methods import is_exact
from mpisim.run.result import Run
from mpisim.settings.config import Config

SUPPORTING_BAR = 5  # another method stands behind a value if it agrees, with a bar of up to this many times the value's
_WORST_MISS = 3  # in bars. A vaguer method than that contradicts a value only from this far away


class Estimate(NamedTuple):
    """What one ladder has to say."""

    method: str  # the independent method that it belongs to
    run: Run  # its finest
    drift: np.ndarray | float = 0.0  # what `energy_drift` changed by on the last rung


def padded(run: Run, name: str, layers: int) -> np.ndarray:
    """A quantity, with NaN after the run's end."""
    return np.pad(run[name], (0, layers - run.layers), constant_values=np.nan)


def values_and_bars(goal: Config, estimate: Estimate, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The bar is infinite where the run has none, has ended, or does not give this quantity."""
    values = padded(estimate.run, name, goal.steps + 1)
    bars = padded(estimate.run, f"{name}_error", goal.steps + 1)
    values[np.isinf(values)] = np.nan
    bars = np.where(np.isfinite(values) & np.isfinite(bars), bars, np.inf)
    if name == "c":  # what the energy gained or lost at the last refinement, C's tail did too
        bars = np.fmax(bars, estimate.drift * np.abs(values))
    size = np.abs(values - goal.problem.offset * (name != "c"))
    largest = goal.problem.largest(name)
    has_diverged = size - _WORST_MISS * bars > largest * 1.001
    return values, np.where(has_diverged, size + largest, bars)  # then only the observable's range is known


class Comparison:
    """One quantity by several estimates. An array is [estimate, layer], or [layer] if it is the answer's."""

    def __init__(self, goal: Config, estimates: Sequence[Estimate], name: str) -> None:
        self.goal = goal
        self.methods = np.array([estimate.method for estimate in estimates])
        values, self.bars = map(np.array, zip(*(values_and_bars(goal, estimate, name) for estimate in estimates)))
        every = np.arange(goal.steps + 1)
        # A value without a bar is still better than none.
        self.source = np.where(np.isfinite(values), np.minimum(self.bars, 1e300), np.inf).argmin(axis=0)
        self.value, own_bar = values[self.source, every], self.bars[self.source, every]
        self.distances = np.nan_to_num(np.abs(values - self.value), nan=np.inf, posinf=np.inf)
        self.is_exact = np.array([is_exact(estimate.run.config) for estimate in estimates])[self.source]

        # Where two disagree, one of their bars is wrong, and nothing says which, unless the value is exact.
        reach = np.where(self.bars > SUPPORTING_BAR * own_bar, _WORST_MISS * self.bars, self.bars)
        self.contradicts = (self.distances > reach + own_bar) & ~self.is_exact
        self.bar = np.maximum(own_bar, np.where(self.contradicts, self.distances, 0).max(axis=0))

    def disagreement(self) -> np.ndarray:
        """An estimate confirms the value where this is within the target. Agreement by a vague one is mere chance."""
        return np.maximum(self.distances, self.bars / SUPPORTING_BAR)

    def supporters(self) -> np.ndarray:
        """How many independent methods stand behind each value, counting its own."""
        target = self.goal.target_error or 0
        if self.goal.confirm:
            supports = self.disagreement() <= target
        else:
            is_close = self.bars <= SUPPORTING_BAR * np.maximum(self.bar, target)
            supports = is_close & (self.distances <= self.bars + self.bar) & ~self.contradicts
        supports[self.source, np.arange(len(self.source))] = True
        supports &= np.isfinite(self.bars)
        return np.sum([supports[self.methods == method].any(axis=0) for method in set(self.methods)], axis=0)


def combine(goal: Config, estimates: Sequence[Estimate]) -> Table:
    layers = goal.steps + 1
    table = empty_table(layers, goal.graph.size, goal.attempts)
    table["time"][:] = goal.dt * np.arange(layers)
    compared = {name: Comparison(goal, estimates, name) for name in ("c", goal.estimated[-1])}
    for name, comparison in compared.items():
        table[name][:] = comparison.value
        table[f"{name}_error"][:] = np.where(np.isfinite(comparison.bar), comparison.bar, np.nan)

    aimed_at = compared[goal.estimated[-1]]
    table["methods"][:] = aimed_at.supporters()
    for layer, index in enumerate(aimed_at.source.tolist()):
        source = estimates[index].run
        if layer >= source.layers:
            continue
        table["is_exact"][layer] = is_exact(source.config)
        # A run that evolved only states knows nothing of the operator, so the run that gave `c` stands in.
        of_operator = source if np.isfinite(source["c"][layer]) else estimates[compared["c"].source[layer]].run
        for name, quantity in QUANTITIES.items():
            run = source if quantity.of_state else of_operator
            if layer < run.layers and (quantity.carried or (quantity.carried_if_exact and is_exact(run.config))):
                table[name][layer] = run[name][layer]
    return table
