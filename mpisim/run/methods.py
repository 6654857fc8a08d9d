"""Gives a model its engine, which then says what it needs and what it ignores."""

from dataclasses import replace

from mpisim.common.errors import InputError
from mpisim.engines import ENGINES, engine_for
from mpisim.run.evolutions import evolutions
from mpisim.settings.config import METHOD_SETTINGS, Config


def with_method(config: Config, has_own_qr: bool = False) -> Config:
    """Settings that the engine ignores keep their defaults, so that runs which differ only in them are one run."""
    config = replace(config, engine=_automatic_engine(config) if config.engine == "auto" else config.engine)
    for part in evolutions(config):
        if refusal := engine_for(part).refusal(part):
            raise InputError(refusal)
    if not has_own_qr and not config.is_papers_kind:
        config = replace(config, qr="gram")
    engine = engine_for(evolutions(config)[0])
    config = replace(config, **{name: getattr(Config, name) for name in METHOD_SETTINGS if name not in engine.settings})
    filled = engine.with_defaults(evolutions(config)[0])
    return replace(config, **{name: getattr(filled, name) for name in engine.settings})


def _automatic_engine(config: Config) -> str:
    if config.threshold and not config.chi:
        return "pauli"
    return "dense" if ENGINES["parity"].refusal(evolutions(config)[0]) else "parity"
