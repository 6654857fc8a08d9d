"""From settings to runs: each gets its engine, which then says what it needs and what it ignores."""

from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

from mpisim.common.errors import InputError
from mpisim.engines import ENGINES, Engine, engine_for
from mpisim.settings.config import METHOD_SETTINGS, Config
from mpisim.settings.declaration import read_settings
from mpisim.settings.edge_list import EdgeList
from mpisim.settings.limits import MAX_RUNS, file_bytes
from mpisim.settings.resolve import RUN_SETTINGS, resolve
from mpisim.settings.sweep_spec import Choices


def make_config(**settings: Any) -> Config:
    """One run, from settings in any form that a user may write."""
    read = read_settings(settings, RUN_SETTINGS)
    for name, options in read.items():
        if len(options) > 1:
            raise InputError(f"{name}: one run takes one value; several make a sweep")
    return configure({name: options[0] for name, options in read.items()}, {})


def configure(given: dict[str, Any], edge_lists: dict[str, EdgeList]) -> Config:
    """Settings that the engine ignores keep their defaults, so that runs which differ only in them are one run."""
    config = resolve(given, edge_lists)
    config = replace(config, engine=_automatic_engine(config) if config.engine == "auto" else config.engine)
    engine: type[Engine] = engine_for(config)
    if refusal := engine.refusal(config):
        raise InputError(refusal)
    ignored = {name: getattr(Config, name) for name in METHOD_SETTINGS if name not in engine.settings}
    return engine.with_defaults(replace(config, **ignored))


def _automatic_engine(config: Config) -> str:
    if config.threshold and not config.chi:
        return "pauli"
    return "dense" if ENGINES["parity"].refusal(config) else "parity"


def expand(groups: list[Choices]) -> list[Config]:
    """The product of each group's settings. Runs that differ only in their length are one run, the longest."""
    count = sum(prod(map(len, group.values())) for group in groups)
    if count > MAX_RUNS:
        raise InputError(f"the sweep has {count:,} runs, over the limit of {MAX_RUNS:,}")
    runs: dict[str, Config] = {}
    edge_lists: dict[str, EdgeList] = {}
    for group in groups:
        names = [name for name in RUN_SETTINGS if name in group]
        for combination in product(*(group[name] for name in names)):
            config = configure(dict(zip(names, combination)), edge_lists)
            if config.key not in runs or runs[config.key].steps < config.steps:
                runs[config.key] = config
            file_bytes(len(runs), config.steps + 1, config.graph.size, config.attempts)  # refuses as early as it can
    wanted = {grid for group in groups for grid in group.get("grid", ())}
    if unused := wanted - {config.grid for config in runs.values()}:
        raise InputError(f"grid: no run would use {min(unused)}, since the lattice brings its own size")
    return list(runs.values())
