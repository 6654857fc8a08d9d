"""What tables say about a run beside its settings, and which settings they leave blank."""

import zlib
from collections.abc import Callable

from mpisim.engines import ENGINES
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.run.recorded import Recorded
from mpisim.settings.config import Config

_ISING = ("coupling", "field", "longitudinal_field")


def is_network(config: Config) -> bool:
    """Whether the run evolves a tensor network. A target does not, though its refinements may."""
    return not config.target_error and issubclass(ENGINES.get(config.engine, object), NetworkSettings)


def unused_settings(config: Config) -> tuple[str, ...]:
    """The numbers of the Ising model that this run's model does not use. They hold defaults, which would mislead."""
    if config.hamiltonian or config.gates:
        return _ISING
    return ("field",) * bool(config.site_fields) + ("coupling",) * config.graph.has_own_couplings


def checksum(config: Config) -> str:
    """Of the circuit or the graph that was read, so that two versions of one file differ. Else it is empty."""
    content = config.gates or (config.edges if config.lattice != "terms" else None)
    return f"#{zlib.crc32(str(content).encode()):08x}" if content else ""


FURTHER_COLUMNS: dict[str, Callable[[Recorded], bool | str]] = {
    "is_refinement": lambda run: run.is_refinement,
    "correction": lambda run: run.correction,
    "checksum": lambda run: checksum(run.config),
}
