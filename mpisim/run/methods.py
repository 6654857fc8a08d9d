"""From a run's settings to its evolutions, each declared by its engine's `Method`."""

from collections.abc import Collection, Hashable
from dataclasses import fields, replace
from functools import lru_cache

from mpisim.common.errors import InputError
from mpisim.engines import ENGINES, automatic_engine
from mpisim.engines.method import Method
from mpisim.settings.config import METHOD_SETTINGS, Config
from mpisim.settings.values import nearest


@lru_cache(maxsize=64)
def evolutions(config: Config) -> list[Method]:
    """There is nearly always one. But under a schedule, or for `connected`, the state evolves beside the observable."""
    declared, problem = ENGINES[config.engine], config.problem
    method = declared(**{item.name: getattr(config, item.name) for item in fields(declared)})
    if declared.evolves_only_states:
        return [method]
    if (problem.is_scheduled or problem.records_connected) and problem.has_state and not problem.is_density:
        return [replace(method, problem=problem.without_state), method.for_density()]
    return [method]


def method_of(config: Config) -> Method:
    """That of the run's first evolution, which alone has retries, and alone can be spread."""
    return evolutions(config)[0]


def evolution_key(config: Config) -> Hashable | None:
    """Runs with the same key, other than None, can be served by one evolution."""
    method, *others = evolutions(config)
    if others or (declared := method.shared_evolution()) is None:
        return None
    return replace(config, observable="", site=None).key, config.steps, declared


def estimated(config: Config) -> list[str]:
    """Which of `c` and `expectation` the run gives."""
    has_no_trace = config.engine in ENGINES and ENGINES[config.engine].evolves_only_states
    return ["expectation"] if has_no_trace else config.estimated


def is_exact(config: Config) -> bool:
    return config.engine in ENGINES and ENGINES[config.engine].is_exact


def check_engine(name: str) -> None:
    if name not in (known := ["auto", *ENGINES]):
        raise InputError(f"engine: {name!r} is not one of {', '.join(known)}{nearest(name, known)}")


def with_method(config: Config, given: Collection[str] = ()) -> Config:
    """Settings that the engine ignores keep their defaults, so that runs which differ only in them are one run."""
    if config.engine == "auto":
        config = replace(config, engine=_automatic_engine(config))
    if config.connected and not ENGINES[config.engine].gives_connected:
        able = " or ".join(name for name, method in ENGINES.items() if method.gives_connected)
        raise InputError(f"connected: the {config.engine} engine does not give these correlations; use --engine {able}")
    for method in evolutions(config):
        if refusal := method.refusal():
            raise InputError(refusal)
    heeded = method_of(config).heeded
    config = replace(config, **{name: getattr(Config, name) for name in METHOD_SETTINGS if name not in heeded})
    return replace(config, **method_of(config).defaults(given))


def _automatic_engine(config: Config) -> str:
    return automatic_engine(lambda name: method_of(replace(config, engine=name)), config.chi, config.threshold)
