"""From settings to runs, with what the user should know of them before any starts."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from mpisim.common.errors import InputError
from mpisim.refine.continuous import check_continuous
from mpisim.refine.ladders import TARGET_SETTINGS, as_target
from mpisim.request.idle import OVERRIDDEN, idle_settings
from mpisim.request.reading import describe_models, width_doubts
from mpisim.request.time_step import time_step_doubts
from mpisim.run.methods import check_engine, with_method
from mpisim.settings.circuits import StoredCircuit
from mpisim.settings.config import METHOD_SETTINGS, Config
from mpisim.settings.declaration import read_settings
from mpisim.settings.graphs import Graph
from mpisim.settings.limits import MAX_RUNS, file_bytes
from mpisim.settings.resolve import RUN_SETTINGS, Inputs, resolve
from mpisim.settings.sweep_spec import Choices

_MOST_FILES = 6
# Each value of these gives a run of its own, of the same size, unless the setting is idle.
_NEVER_MERGED = ("seed", "dt", "coupling", "field", "longitudinal_field", "observable", "state", "chi", "threshold")


@dataclass(frozen=True)
class Sweep:
    configs: list[Config]
    accounts: list[str]  # of the files and the models that were read
    doubts: list[str]  # what may not be as the user meant it


def make_config(**settings: Any) -> Config:
    """One run, from settings in any form that a user may write."""
    return _expand([_single_values(settings)]).configs[0]


def one_run(settings: dict[str, Any]) -> Sweep:
    groups = [_single_values(settings)]
    return _with_notices(_expand(groups), groups)


def checked_run(given: dict[str, Any]) -> tuple[Config, list[str]]:
    """One run from values that have been read already, with the doubts about its settings alone."""
    sweep = _expand([{name: [value] for name, value in given.items() if value is not None}])
    return sweep.configs[0], sweep.doubts


def _single_values(settings: dict[str, Any]) -> Choices:
    read = read_settings(settings, RUN_SETTINGS)
    for name, options in read.items():
        if len(options) > 1:
            raise InputError(f"{name}: one run takes one value; several make a sweep")
    return read


def configure(given: dict[str, Any], inputs: Inputs) -> Config:
    check_engine(given.get("engine", Config.engine))
    config = resolve(given, inputs)
    _check_file_size(1, config)  # before the method is chosen, which takes long on a large lattice
    if config.target_error is None:
        if flags := [name for name in ("confirm", "continuous") if getattr(config, name)]:
            raise InputError(f"{flags[0]} needs a target: give one, such as --target-error 1e-3")
        return with_method(config, given)
    if chosen := [name for name in METHOD_SETTINGS if name in given and name not in TARGET_SETTINGS]:
        raise InputError(f"{chosen[0]} cannot be given beside target_error, which chooses the method itself")
    if config.continuous:
        check_continuous(config)
    return as_target(config)


def expand(groups: list[Choices]) -> Sweep:
    """Makes a run of each combination in each group. Runs that differ only in their length are one, the longest."""
    sweep = _expand(groups)
    wanted = {grid for group in groups for grid in group.get("grid", ())}
    if unused := wanted - {config.grid for config in sweep.configs}:
        raise InputError(f"grid: no run would use {min(unused)}, since the lattice brings its own size")
    return _with_notices(sweep, groups)


def _with_notices(sweep: Sweep, groups: list[Choices]) -> Sweep:
    has_default_observable = not any(group.keys() & {"site", "observable"} for group in groups)
    accounts, doubts = describe_models(sweep.configs, has_default_observable)
    return Sweep(sweep.configs, sweep.accounts + accounts, sweep.doubts + doubts + time_step_doubts(sweep.configs))


def _expand(groups: list[Choices]) -> Sweep:
    count = sum(prod(map(len, group.values())) for group in groups)
    if count > MAX_RUNS:
        raise InputError(f"the sweep has {count:,} runs, over the limit of {MAX_RUNS:,}")
    runs: dict[str, Config] = {}
    inputs: Inputs = {}
    reasons: dict[str, str] = {}  # for each setting that some run was given in vain
    effective: set[str] = set()
    widths: dict[str, None] = {}  # the doubts about them, each once
    for group in groups:
        names = [name for name in RUN_SETTINGS if name in group]
        for combination in product(*(group[name] for name in names)):
            given = dict(zip(names, combination))
            config = configure(given, inputs)
            widths |= dict.fromkeys(width_doubts(config, given))
            idle = idle_settings(config)
            reasons |= {name: idle[name] for name in names if name in idle}
            effective.update(name for name in names if name not in idle)
            key = config.with_defaults(idle).key
            if key not in runs or runs[key].steps < config.steps:
                runs[key] = config
            alike = prod(len(group[name]) for name in _NEVER_MERGED if name in group and name not in idle)
            _check_file_size(max(len(runs), alike), config)  # refuses as early as it can

    graphs = [source for source in inputs.values() if isinstance(source, Graph)]
    accounts = ["\n  ".join(graph.account) for graph in graphs]
    accounts += dict.fromkeys(source.account for source in inputs.values() if isinstance(source, StoredCircuit))
    if len(accounts) > _MOST_FILES:
        accounts[_MOST_FILES:] = [f"… and {len(accounts) - _MOST_FILES:,} more files"]
    doubts = list(dict.fromkeys(f"{source.name}: {doubt}" for source in inputs.values() for doubt in source.doubts))
    doubts += [_in_vain(name, reason, groups) for name, reason in reasons.items() if name not in effective]
    return Sweep(list(runs.values()), accounts, doubts + list(widths)[:_MOST_FILES] + _doubled_bonds(runs.values()))


def _check_file_size(runs: int, config: Config) -> None:
    file_bytes(runs, config.steps + 1, config.graph.size, config.attempts)


def _in_vain(name: str, reason: str, groups: list[Choices]) -> str:
    """The warning for a setting without effect. To sweep one that a file overrides is refused."""
    text = f"--{name.replace('_', '-')} has no effect: {reason}"
    is_swept = len({value for group in groups for value in group.get(name, ())}) > 1
    if is_swept and reason in OVERRIDDEN:
        raise InputError(text)
    return text


def _doubled_bonds(configs: Iterable[Config]) -> list[str]:
    counts = {config.lattice_label: len(config.graph.doubled) for config in configs}
    return [
        f"{label} has a periodic width of 2, so {count} bond(s) occur twice; they are summed"
        for label, count in counts.items()
        if count
    ]
