"""The rule for c and c_error. docs/accuracy.md explains it, and shows how often it holds.

There are two routes to C(t). The direct one contracts the evolved operator, and fails by truncation. The doubled one
needs far less χ, and fails by long loops. Each gets an error from what was measured, and they are averaged by it.
"""

import numpy as np

from mpisim.common.quantities import Outcome, Table
from mpisim.settings.config import Config

_WINDOW = 4  # layers; a measured difference can pass through zero while the error does not
_SPREADS = 3  # the routes' disagreement counts this many times, since both can err the same way


def best_estimate(config: Config, table: Table, layer: int) -> tuple[float, float]:
    """It looks at no later layer, so lengthening a run changes none of its rows."""
    recent = {name: column[max(0, layer + 1 - _WINDOW) : layer + 1] for name, column in table.items()}
    loops, norm = config.graph.has_loops, float(recent["noise_norm"][-1])
    routes = [route for route in (_direct(recent, loops), _doubled(recent, loops)) if np.isfinite(route).all()]
    if not routes:  # nothing measures the Bethe value's bias, and all that is known is |C| ≤ the norm
        bethe = float(np.clip(recent["c_bethe"][-1], -1, 1))
        return bethe, norm + abs(bethe)
    values, errors = np.array(routes).T
    weights = (errors.min() / errors) ** 2 if errors.min() > 0 else (errors == 0) * 1.0
    weights /= weights.sum()
    c = float(weights @ values)
    spread = np.sqrt(weights @ (values - c) ** 2)
    rounding = norm * rounding_error(config, layer)
    return float(np.clip(c, -1, 1)), min(2.0, float(max(weights @ errors, _SPREADS * spread) + rounding))


def rounding_error(config: Config, layer: int) -> float:
    return (
        4
        * float(np.finfo(config.dtype).eps)
        * float(np.sqrt(max(config.graph.size, len(config.layer.gates) / 5) * layer))
    )


def _direct(recent: Table, loops: bool) -> tuple[float, float]:
    """Doubled BP and Bethe have the same loop bias, so their difference is what truncation did."""
    lost, norm = 1 - recent["fidelity"][-1], recent["noise_norm"][-1]
    credible = ~np.isin(recent["trap_outcome"], (Outcome.PENDING, Outcome.UNRESOLVED))
    measured = _largest(np.abs(recent["c_doubled_bp"] - recent["c_bethe"])[credible])
    amplitude = norm * np.sqrt(lost)  # of what was cut off the operator
    truncation = np.clip(np.nan_to_num(measured, nan=amplitude), 0.25 * amplitude, 3 * amplitude) + norm * lost**3
    if not loops:
        return recent["c_bethe"][-1], truncation
    # D's last change partly repeats the truncation, so beside that only a quarter of it counts.
    change = recent["boundary_change"][-1]
    return recent["c_boundary"][-1], max(change, truncation + 0.25 * change) if np.isfinite(change) else np.nan


def _doubled(recent: Table, loops: bool) -> tuple[float, float]:
    """The long loops count only as far as their sketch can be trusted."""
    lost, norm, value = 1 - recent["doubling_fidelity"][-1], recent["noise_norm"][-1], recent["c_doubled"][-1]
    truncation = (0.05 * norm + 0.5 * _largest(np.abs(recent["c_doubled"]))) * np.sqrt(lost) + norm * lost**3
    truncation += 0.3 * norm * np.sqrt(min(lost, 1e-6))  # the first states to go can line up with the other half's
    if not loops:
        return value, truncation
    long, doubt = recent["long_loops"][-1], recent["long_loops_error"][-1]
    if not np.isfinite(long + doubt):  # no sketch: the long loops may well outweigh the plaquettes
        return value, truncation + 3 * _largest(np.abs(recent["c_doubled"] - recent["c_doubled_bp"]))
    trusted = long * long**2 / (long**2 + doubt**2) if long**2 else 0.0
    return value + trusted, truncation + _largest(recent["long_loops_error"] + 0.25 * np.abs(recent["long_loops"]))


def _largest(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values, initial=np.nan))
