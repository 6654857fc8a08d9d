"""Ways to evolve the operator, behind one interface."""

from mpisim.devices import Cpu, Device
from mpisim.engines.base import Engine
from mpisim.engines.exact import OperatorEngine, StateEngine
from mpisim.engines.networks.dense import DenseEngine
from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.parity import ParityEngine
from mpisim.engines.pauli import PauliEngine
from mpisim.settings.config import Config

__all__ = ["ENGINES", "DenseEngine", "Engine", "NetworkEngine", "ParityEngine", "engine_for", "holder", "is_network"]

ENGINES: dict[str, type[Engine]] = {
    "parity": ParityEngine,
    "dense": DenseEngine,
    "pauli": PauliEngine,
    "exact": OperatorEngine,
}


def engine_for(config: Config) -> type[Engine]:
    if config.engine == "exact" and OperatorEngine.refusal(config):
        return StateEngine
    return ENGINES[config.engine]


def is_network(config: Config) -> bool:
    return not config.target_error and issubclass(ENGINES[config.engine], NetworkEngine)


def holder(config: Config, device: Device) -> Device:
    """Whose memory a run takes: the host's, if its engine computes there."""
    return Cpu() if engine_for(config).on_host else device
