"""Finds the runs that compute the same physics by different methods, as a target and its refinements do."""

from collections.abc import Sequence
from dataclasses import replace

from mpisim.settings.config import METHOD_SETTINGS, Config


def model_key(config: Config) -> str:
    """Names the physics alone, so a target shares it with its refinements."""
    ignored = (*METHOD_SETTINGS, "engine", "picture", *(["dt"] if config.continuous else []))
    return config.with_defaults(ignored).key


def served_models(config: Config) -> set[str]:
    """The `model_key` of each target that may rest on this run. A continuous one rests on runs of other dt."""
    return {model_key(config), model_key(replace(config, continuous=True))}


def rows_by_model(configs: Sequence[Config]) -> dict[str, dict[int, Config]]:
    """The runs without a target, under each of their `served_models`."""
    models: dict[str, dict[int, Config]] = {}
    for row, config in enumerate(configs):
        for key in () if config.target_error else served_models(config):
            models.setdefault(key, {})[row] = config
    return models
