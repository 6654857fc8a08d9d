"""Whether a run is better off on the host than on a GPU.

Every call of CuPy costs the host some microseconds, however small its arrays. So if one core would do an average call's
arithmetic in less time than that, the host is faster whatever the GPU. Both sides are counted, and nothing is timed.
"""

from dataclasses import dataclass, replace

from mpisim.engines import engine_for, is_network
from mpisim.engines.networks.bonds import gates_per_bond, site_shapes
from mpisim.engines.networks.measure.doubled.doubling import half_config
from mpisim.run.evolutions import evolutions
from mpisim.settings.config import Config

_FLOPS_WORTH_A_LAUNCH = 2e5  # what a core of 20 GFLOP/s does in the 10 µs of a call
_LAUNCHES_PER_TENSOR = 300  # in a layer with one gate on each bond, counting the calls of BLAS
_FLOPS_PER_AMPLITUDE = 10  # in one pass over an exact state or operator


@dataclass(frozen=True)
class Venue:
    on_host: bool
    reason: str


def choose_venue(config: Config, device_option: str, fits_host: bool) -> Venue:
    """Where a run goes on a rank that has a GPU. `device_option` is what the user chose: "auto" or "gpu"."""
    if engine_for(config).on_host:
        return Venue(True, "its engine does not use a GPU")
    if device_option == "gpu":
        return Venue(False, "--device gpu")
    work = flops_per_launch(config)
    if work >= _FLOPS_WORTH_A_LAUNCH:
        return Venue(False, f"about {work:.1e} flops for each launch")
    if not fits_host:
        return Venue(False, "it does not fit the host's memory")
    return Venue(True, f"about {work:.1e} flops for each launch, and a GPU needs {_FLOPS_WORTH_A_LAUNCH:.0e}")


def flops_per_launch(config: Config) -> float:
    """The arithmetic of an average call on a GPU, in the run's last layer, which is its largest."""
    parts = evolutions(config)
    if not is_network(config):
        # Each call passes over one random state, or else over the whole operator.
        per_site = 2.0 if parts[0].samples else 4.0
        return _FLOPS_PER_AMPLITUDE * per_site ** parts[0].graph.size
    parts += [half_config(part) for part in parts if part.doubling_chi]
    launches = sum(_LAUNCHES_PER_TENSOR * len(site_shapes(part)) * max(1, gates_per_bond(part)) for part in parts)
    return sum(map(_network_flops, parts)) / launches


def _network_flops(config: Config) -> float:
    """An engine's own count allows for the overhead of its calls, which is all that is left of it at χ = 1."""
    engine = engine_for(config)
    return engine.layer_flops(config) - engine.layer_flops(replace(config, chi=1))
