"""A line for each run, and a legend that stays short however many there are.

A few runs are each named. Of many, the seeds of one model share a colour and a name. And where every model was run in
the same ways, the legend names each model's colour once, and each way's shade once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from mpisim.analysis.disorder import seed_sets
from mpisim.analysis.figures.captions import captions, group_captions, seed_captions
from mpisim.analysis.figures.style import checked, line, run_styles
from mpisim.analysis.runs import fineness, same_physics
from mpisim.run.result import Run

Style = dict[str, Any]

_MOST_NAMED = 6
_MOST_SEEDS = 500


class Key(NamedTuple):
    title: str
    styles: list[Style]  # of each run, with its label if the legend names it
    entries: Sequence[Style] = ()  # lines that stand in the legend alone

    def add_entries(self, axes: Axes) -> None:
        for entry in self.entries:
            axes.plot([], [], **entry)


def key_of(runs: Sequence[Run], quantity: str = "c") -> Key:
    """The lines for a figure of this quantity. It refuses more runs than one could tell apart."""
    if len(runs) > _MOST_NAMED and (short := _by_seed_set(runs) or _by_model_and_method(runs, quantity)):
        return short
    title, legends = captions(checked(runs, "no run is selected"))
    return Key(title, [style | {"label": legend} for style, legend in zip(run_styles(runs, quantity), legends)])


def _by_seed_set(runs: Sequence[Run]) -> Key | None:
    sets = seed_sets(runs)
    if sum(map(len, sets)) < len(runs) or min(map(len, sets)) == 1:
        return None
    checked(runs, "", _MOST_SEEDS)
    title, legends = seed_captions(checked(sets, ""))
    lines = {run: line(index) for index, seeds in enumerate(sets) for run in seeds}
    entries = [line(index) | {"label": legend} for index, legend in enumerate(legends)]
    return Key(title, [lines[run] | {"linewidth": 0.7, "alpha": 0.7} for run in runs], entries)


def _by_model_and_method(runs: Sequence[Run], quantity: str) -> Key | None:
    models = [sorted(model, key=fineness) for model in same_physics(runs, quantity)]
    methods = {tuple(captions(model).legends) for model in models}
    if len(methods) > 1 or len(models) == 1 or len(models[0]) == 1:
        return None
    styles = dict(zip(runs, run_styles(runs, quantity)))
    # Whatever differs within a model is left out of its name.
    settings = [run.config.as_dict() for run in models[0]]
    varied = [name for name, value in settings[0].items() if any(other[name] != value for other in settings)]
    title, legends = group_captions(checked(models, ""), hidden=varied)
    entries = [line(index) | {"label": legend} for index, legend in enumerate(legends)]
    for run, legend in zip(models[0], methods.pop()):
        grey = min(styles[run]["color"])  # the first model's colour has no red, so this is the line's paleness
        entries.append(styles[run] | {"color": (grey,) * 3, "label": legend})
    return Key(title, list(styles.values()), entries)
