"""What a run costs, by its methods' model, and whether it is therefore better off on the host than on a GPU.

Every call of CuPy costs the host some microseconds, however small its arrays. So if one core would do an average call's
arithmetic in less time than that, the host is faster whatever the GPU. Both sides are counted, and nothing is timed.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mpisim.common.quantities import Table
from mpisim.run.methods import evolutions, method_of
from mpisim.settings.config import Config

_FLOPS_WORTH_A_LAUNCH = 2e5  # what a core of 20 GFLOP/s does in the 10 µs of a call


class Venue(NamedTuple):
    on_host: bool
    reason: str


def seconds(config: Config, coarser: Sequence[Table] = (), ahead: int = 1) -> float:
    """The run's time on one core. The further arguments are those of `Method.cost`."""
    return (config.steps + 1) * sum(method.cost(coarser, ahead).seconds for method in evolutions(config))


def flops_per_launch(config: Config) -> float:
    return max(method.cost().flops_per_launch for method in evolutions(config))


def choose_venue(config: Config, device_option: str, fits_host: bool) -> Venue:
    """Where a run goes on a rank that has a GPU. `device_option` is what the user chose: "auto" or "gpu"."""
    if method_of(config).on_host:
        return Venue(True, "its engine does not use a GPU")
    if device_option == "gpu":
        return Venue(False, "--device gpu")
    work = flops_per_launch(config)
    if work >= _FLOPS_WORTH_A_LAUNCH:
        return Venue(False, f"about {work:.1e} flops for each launch")
    if not fits_host:
        return Venue(False, "it does not fit the host's memory")
    return Venue(True, f"about {work:.1e} flops for each launch, and a GPU needs {_FLOPS_WORTH_A_LAUNCH:.0e}")
