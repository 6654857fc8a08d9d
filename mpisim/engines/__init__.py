"""Ways to evolve the operator, behind one interface."""

from mpisim.engines.base import Engine, NetworkEngine
from mpisim.engines.dense import DenseEngine
from mpisim.engines.exact import OperatorEngine, StateEngine
from mpisim.engines.parity import ParityEngine
from mpisim.settings.config import Config

__all__ = ["NETWORK_ENGINES", "Engine", "NetworkEngine", "engine_for"]

NETWORK_ENGINES: dict[str, type[NetworkEngine]] = {"parity": ParityEngine, "dense": DenseEngine}


def engine_for(config: Config) -> type[Engine]:
    return NETWORK_ENGINES.get(config.engine) or (StateEngine if config.samples else OperatorEngine)
