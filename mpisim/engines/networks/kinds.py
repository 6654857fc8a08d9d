"""The two engines that evolve a network."""

from mpisim.engines.networks.dense.engine import DenseEngine
from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.engines.networks.settings import NetworkSettings


def engine_class(settings: NetworkSettings) -> type[NetworkEngine]:
    return ParityEngine if settings.conserves_parity else DenseEngine
