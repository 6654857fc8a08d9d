"""Finds the runs that compute the same physics by different methods, as a target and its refinements do."""

from collections.abc import Sequence

from mpisim.settings.config import METHOD_SETTINGS, Config


def model_key(config: Config) -> str:
    """Names the physics alone, so a target shares it with its refinements."""
    return config.with_defaults((*METHOD_SETTINGS, "engine", "picture")).key


def rows_by_model(configs: Sequence[Config]) -> dict[str, dict[int, Config]]:
    """The runs without a target, under their `model_key`."""
    models: dict[str, dict[int, Config]] = {}
    for row, config in enumerate(configs):
        if not config.target_error:
            models.setdefault(model_key(config), {})[row] = config
    return models
