"""Ways to evolve the operator, behind one interface."""

from mpisim.engines.base import Engine, NetworkEngine
from mpisim.engines.dense import DenseEngine
from mpisim.engines.exact import OperatorEngine, StateEngine
from mpisim.engines.parity import ParityEngine
from mpisim.model.config import Config

__all__ = ["Engine", "NetworkEngine", "engine_for"]


def engine_for(config: Config) -> type[Engine]:
    exact = StateEngine if config.samples else OperatorEngine
    engines: dict[str, type[Engine]] = {"parity": ParityEngine, "dense": DenseEngine, "exact": exact}
    return engines[config.engine]
