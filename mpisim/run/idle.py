"""The settings that have no effect on a run, each with the reason."""

from mpisim.engines import engine_for
from mpisim.run.evolutions import evolutions
from mpisim.settings.config import METHOD_SETTINGS, Config

_OWN_COUPLINGS = "the graph gives every bond its own J"
_OWN_FIELDS = "the graph gives every site its own field"
OVERRIDDEN = (_OWN_COUPLINGS, _OWN_FIELDS)  # to sweep such a setting is surely a mistake


def idle_settings(config: Config) -> dict[str, str]:
    engine = f"the {config.engine} engine"
    heeded = METHOD_SETTINGS if config.target_error else engine_for(evolutions(config)[0]).settings
    idle = {name: f"{engine} ignores it" for name in METHOD_SETTINGS if name not in heeded}
    if not config.target_error:
        idle["effort"] = "there is no --target-error"
    if config.engine == "exact" and not config.samples:
        idle["samples"] = f"{engine} holds the whole operator on so few sites"
    if config.chi:
        idle |= _idle_in_a_network(config) | idle
    if not config.graph.edges:
        idle["coupling"] = "the lattice has no bond"
    elif config.graph.couplings and None not in config.graph.couplings:
        idle["coupling"] = _OWN_COUPLINGS
    if not config.disorder:
        idle["seed"] = "there is no --disorder"
    if sum(a == b and g is not None for a, b, g in config.edges or ()) == config.graph.size:
        idle["longitudinal_field"] = _OWN_FIELDS
    if config.grid is None:
        idle["grid"] = "the lattice brings its own size"
    return idle


def _idle_in_a_network(config: Config) -> dict[str, str]:
    idle = {}
    if not config.doubling_chi:
        idle["doubling_chi"] = "there is no time doubling with --measure bethe, or outside the paper's kind of run"
    if config.measure == "bethe" and not config.state and config.problem.starts_as_one_string:
        idle["boundary_dim"] = "--measure bethe contracts no loops"
    if not config.retry:
        idle["retry_damping"] = "--no-retry makes no retries"
    if config.qr != "adaptive":
        idle |= dict.fromkeys(("qr_min_columns", "qr_min_aspect"), "it belongs to --qr adaptive")
    return idle
