"""The settings that have no effect on a run, each with the reason."""

from mpisim.run.methods import method_of
from mpisim.settings.config import METHOD_SETTINGS, Config
from mpisim.settings.parsing import NOISE_CHANNELS

_OWN_COUPLINGS = "the graph gives every bond its own J"
_OWN_FIELDS = "the graph gives every site its own field"
OVERRIDDEN = (_OWN_COUPLINGS, _OWN_FIELDS)  # to sweep such a setting is surely a mistake


def idle_settings(config: Config) -> dict[str, str]:
    idle = {}
    if not config.target_error:
        method = method_of(config)
        heeded = method.heeded
        idle = {name: f"the {config.engine} engine ignores it" for name in METHOD_SETTINGS if name not in heeded}
        idle |= method.idle_settings() | {"effort": "there is no --target-error"}
    if not config.graph.edges:
        idle["coupling"] = "the lattice has no bond"
    elif config.graph.has_own_couplings:
        idle["coupling"] = _OWN_COUPLINGS
    if not any(getattr(config, name) for name in NOISE_CHANNELS):
        idle["noise_scale"] = "there is no noise"
    if not config.disorder:
        idle["seed"] = "there is no --disorder"
    if sum(a == b and g is not None for a, b, g in config.edges or ()) == config.graph.size:
        idle["longitudinal_field"] = _OWN_FIELDS
    if config.grid is None:
        idle["grid"] = "the lattice brings its own size"
    return idle
