"""The sets of runs that belong together."""

from collections.abc import Iterable, Sequence

import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.grouping import by_key
from mpisim.common.quantities import QUANTITIES
from mpisim.run.methods import is_exact
from mpisim.run.result import Run
from mpisim.settings.config import METHOD_SETTINGS
from mpisim.settings.values import nearest

_METHOD = ("engine", *METHOD_SETTINGS)


def grouped(runs: Iterable[Run], ignoring: Iterable[str]) -> list[list[Run]]:
    """Groups the runs that agree in every setting but these. Runs without a finished layer are left out."""
    ignored = set(ignoring)

    def kept(run: Run) -> tuple:
        return tuple(value for name, value in run.config.as_dict().items() if name not in ignored)

    return list(by_key((kept(run), run) for run in runs if run.layers).values())


def same_physics(runs: Iterable[Run], quantity: str = "c") -> list[list[Run]]:
    """Groups the runs that compute the same `c` or `expectation`, by whatever method."""
    of_state = ("state",) if quantity == "c" else ()
    return grouped(runs, (*_METHOD, "steps", "picture", "connected", *of_state))


def with_exact_twins(selected: Sequence[Run], runs: Iterable[Run], quantity: str = "c") -> list[Run]:
    """The selected runs, and the exact ones among `runs` that compute the same `c` or `expectation` as one of them."""
    exact = [run for run in runs if is_exact(run.config) and run not in selected and not run.correction]
    twins: set[Run] = set()
    for group in same_physics([*selected, *exact], quantity):
        states = {run.config.state for run in group if run in selected}
        # Any state gives the same C(t), but one exact run of it is enough.
        alike = [run for run in group if run.config.state in states and is_exact(run.config)]
        twins.update((alike or group) if states else ())
    return [*selected, *(run for run in exact if run in twins)]


def exact_twin(run: Run, runs: Iterable[Run], name: str) -> Run | None:
    """The longest exact run among `runs` that gives the same `c` or `expectation`."""
    exact = [other for other in runs if is_exact(other.config) and np.isfinite(other[name]).any()]
    _, *twins = same_physics([run, *exact], name)[0]
    return max(twins, key=lambda other: other.layers, default=None)


def known_quantity(name: str) -> str:
    if name not in QUANTITIES:
        raise InputError(f"a run has no quantity {name!r}{nearest(str(name), QUANTITIES)}")
    return name


def has_values(run: Run, quantity: str) -> bool:
    values = run[quantity]
    return bool((np.isfinite(values) & (values != QUANTITIES[quantity].missing)).any())


def layer_at(run: Run, time: float) -> int:
    """The finished layer nearest to this time."""
    layer = int(np.abs(run["time"] - time).argmin())
    if not abs(run["time"][layer] - time) <= abs(run.config.dt) / 2 + 1e-9:
        raise InputError(f"run {run.index} has no layer at t={time:g}; it goes from 0 to {run['time'][-1]:g}")
    return layer


def layer_among(times: np.ndarray, time: float) -> int:
    """The layer nearest to this time, among the evenly spaced ones that several runs share."""
    layer, step = int(np.abs(times - time).argmin()), np.abs(np.diff(times)).max(initial=0.0)
    if not abs(times[layer] - time) <= step / 2 + 1e-9:
        raise InputError(f"the runs have no layer at t={time:g} in common; they go from 0 to {times[-1]:g}")
    return layer


def fineness(run: Run) -> tuple[float, ...]:
    """Sorts the runs of one model from coarse to fine."""
    config = run.config
    by_error = (1 / (config.target_error or np.inf), 1 / (config.threshold or np.inf))
    return (is_exact(config), *by_error, config.reweight < 1, config.chi)
