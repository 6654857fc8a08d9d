"""Each method as a ladder of ever finer runs. The rungs are fixed, so that a lower target reuses a higher one's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, log2

from mpisim.common.errors import InputError
from mpisim.engines.exact.states import STANDARD_ERRORS
from mpisim.run.methods import with_method
from mpisim.settings.config import Config

TARGET_SETTINGS = ("target_error", "effort", "dtype")  # of the method, those that the user may still give
DEFAULT_EFFORT = 900.0

_FIRST_THRESHOLD = 3.2e-3
_REWEIGHT = 0.2  # from 0.05 to 0.3 all do about as well
_FLOAT32_REACHES = 1e-4


@dataclass(frozen=True)
class Ladder:
    name: str
    rung: Callable[[int], Config]
    gain: float  # the factor by which one rung usually shrinks the error bar


def as_target(config: Config) -> Config:
    """Raises if no method can run it."""
    config = replace(config, effort=config.effort or DEFAULT_EFFORT)
    if not ladders(config):
        with_method(replace(_model(config), chi=2))  # raises the chosen engine's own reason
        raise InputError("no engine can run this model")
    return config


def ladders(goal: Config) -> list[Ladder]:
    """Those that apply. An engine that the user names keeps to its own."""
    model = _model(goal)
    network = goal.engine if goal.engine in ("parity", "dense") else "auto"
    # Reweighting favours short strings, which carry ⟨O⟩ only if it is the state that evolves.
    picture = "schrodinger" if goal.state and goal.engine != "parity" else goal.picture
    first_chi = 8 if goal.graph.max_degree <= 4 else 4

    def exact(rung: int) -> Config:
        wanted = (STANDARD_ERRORS / float(goal.target_error or 1)) ** 2 / 2 ** min(goal.graph.size - 1, 60)
        samples = 1 if goal.state else 2 ** min(20, max(0, ceil(log2(1.2 * wanted))) + 2 * rung)
        return with_method(replace(model, engine="exact", samples=samples))

    def pauli(rung: int) -> Config:
        return with_method(replace(model, engine="pauli", threshold=_FIRST_THRESHOLD / 2**rung))

    def tensors(rung: int, **changes: object) -> Config:
        chi = (first_chi << rung // 2) * (2 + rung % 2) // 2  # 8, 12, 16, 24, ...
        sizes = {"chi": chi, "doubling_chi": min(chi, 32), "boundary_dim": 8 if chi <= 12 else 16 if chi <= 48 else 32}
        return with_method(replace(model, engine=network, qr="gram", **sizes, **changes))  # type: ignore[arg-type]

    candidates = {
        "exact": [Ladder("exact", exact, 0.5)],
        "pauli": [Ladder("pauli", pauli, 0.55)],
        "network": [
            Ladder("plain", tensors, 0.6),
            Ladder("reweighted", lambda rung: tensors(rung, reweight=_REWEIGHT, picture=picture), 0.6),
        ],
    }
    wanted = candidates if goal.engine == "auto" else ["network" if network != "auto" else goal.engine]
    return [ladder for kind in wanted for ladder in candidates[kind] if _applies(ladder)]


def _model(goal: Config) -> Config:
    dtype = "float64" if float(goal.target_error or 1) < _FLOAT32_REACHES else goal.dtype
    return replace(goal, target_error=None, effort=Config.effort, dtype=dtype)


def _applies(ladder: Ladder) -> bool:
    try:
        ladder.rung(0)
    except InputError:
        return False
    return True
