"""The answer that several runs give together. docs/accuracy.md states the rule."""

from collections.abc import Sequence

import numpy as np

from mpisim.common.quantities import QUANTITIES, Table, empty_table
from mpisim.run.methods import is_exact
from mpisim.run.result import Run
from mpisim.settings.config import Config

Series = Sequence[Run]  # of one method, the finest last

_CONFIRMS = 5  # another method stands behind a value if it agrees, with a bar of up to this many times the value's


def method_estimate(series: Series, name: str, layers: int) -> tuple[np.ndarray, np.ndarray]:
    """The finest run's values and its bar, which is infinite where it has none or has ended."""

    def column(run: Run, quantity: str) -> np.ndarray:
        return np.pad(run[quantity], (0, layers - run.layers), constant_values=np.nan)

    values, bars = column(series[-1], name), column(series[-1], f"{name}_error")
    if len(series) > 1 and name == "c":  # what the energy gained or lost at the last refinement, C's tail did too
        drifted = np.abs(column(series[-1], "energy_drift") - column(series[-2], "energy_drift"))
        bars = np.maximum(bars, np.nan_to_num(drifted * np.abs(values)))
    return values, np.where(np.isfinite(values + bars), bars, np.inf)


def combine(goal: Config, methods: Sequence[Series]) -> Table:
    layers = goal.steps + 1
    table = empty_table(layers, goal.graph.size, goal.attempts)
    table["time"][:] = goal.dt * np.arange(layers)
    every = np.arange(layers)
    for name in dict.fromkeys(("c", goal.estimated[-1])):
        values, bars = map(np.array, zip(*(method_estimate(series, name, layers) for series in methods)))
        best = bars.argmin(axis=0)
        value, bar = values[best, every], bars[best, every]
        distances = np.abs(values - value)
        contradicts = distances > bars + bar  # then one of the two bars is wrong, and nothing says which
        bar = np.maximum(bar, np.where(contradicts, distances, 0).max(axis=0))
        table[name][:], table[f"{name}_error"][:] = value, np.where(np.isfinite(bar), bar, np.nan)

    is_close = bars <= _CONFIRMS * np.maximum(bar, goal.target_error or 0)
    table["methods"][:] = (is_close & np.isfinite(bars) & ~contradicts).sum(axis=0)
    for layer, index in enumerate(best.tolist()):
        source = methods[index][-1]
        if layer >= source.layers:
            continue
        from_exact = table["is_exact"][layer] = is_exact(source.config)
        for name, quantity in QUANTITIES.items():
            if quantity.carried or (quantity.carried_if_exact and from_exact):
                table[name][layer] = source[name][layer]
    return table
