"""The runs that each method offers for a target error."""

from dataclasses import replace

import numpy as np

from mpisim.common.errors import InputError
from mpisim.engines import ENGINES
from mpisim.engines.method import Ladder
from mpisim.engines.vectors.space import rounding_error
from mpisim.run.methods import with_method
from mpisim.settings.config import Config

TARGET_SETTINGS = ("target_error", "effort", "confirm", "dtype")  # of the method, those that the user may still give
DEFAULT_EFFORT = 900.0
FLOAT32_REACHES = 1e-4


def as_target(config: Config) -> Config:
    """Raises if no method can run it."""
    config = replace(config, effort=config.effort or DEFAULT_EFFORT)
    if config.confirm and config.engine != "auto":
        raise InputError(f"confirm needs a second method, and engine {config.engine} keeps the target to one")
    if not ladders(config):
        with_method(replace(_model(config), chi=2))  # raises the chosen engine's own reason
        raise InputError("no engine can run this model")
    return config


def ladders(goal: Config) -> list[Ladder]:
    """Those that apply. An engine that the user names keeps to its own."""
    methods = dict.fromkeys(method for name, method in ENGINES.items() if goal.engine in ("auto", name))
    target = float(goal.target_error or 1)
    offered = [ladder for method in methods for ladder in method.ladders(goal.engine, goal.problem, target)]
    return [ladder for ladder in offered if _applies(goal, ladder)]


def rung_of(goal: Config, ladder: Ladder, number: int) -> Config:
    changes = ladder.rung(number)
    if ladder.is_exact and _needs_double_precision(goal):
        changes = changes | {"dtype": "float64"}
    return with_method(replace(_model(goal), **changes), given=changes)


def _needs_double_precision(goal: Config) -> bool:
    """An exact run's bar grows with its layers and its observable, and no further rung removes that part."""
    rounding = rounding_error(np.dtype("float32"), goal.problem.circuit, goal.graph.size, goal.steps)
    return rounding * goal.problem.largest(goal.estimated[-1]) > float(goal.target_error or 1)


def _model(goal: Config) -> Config:
    dtype = "float64" if float(goal.target_error or 1) < FLOAT32_REACHES else goal.dtype
    return replace(goal, target_error=None, effort=Config.effort, confirm=False, dtype=dtype)


def _applies(goal: Config, ladder: Ladder) -> bool:
    try:
        rung_of(goal, ladder, 0)
    except InputError:
        return False
    return True
