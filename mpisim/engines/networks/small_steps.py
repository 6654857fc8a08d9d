"""What truncation does when the gates turn by small angles.

The fidelity adds up the weights that single gates discard. But a small gate adds to the same states as the one before
it, so their amplitudes add, and m gates that each lose the weight d lose m²·d together. As dt goes to 0 the fidelity
therefore tends to 1 while the error stays.
"""

from functools import lru_cache
from math import pi, remainder, sqrt

import numpy as np

from mpisim.engines.networks.bonds import gates_per_bond
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.model.gates import Rotation
from mpisim.model.problem import Problem

_USUAL_ANGLE = 0.1  # the error bars were calibrated from here up
_UNSEEN_LOSS = 1e-16  # in a layer, since the fidelity rounds to 1
_ROUNDING = 1e-12  # of an angle that is meant to be a number of quarter turns


def lost_weight(settings: NetworkSettings, layer: int, fidelity: float) -> float:
    """The weight that truncation took, with as many gates in step as make one of a usual angle."""
    strongest, _ = _angles_until(settings, layer)
    in_step = np.clip(_USUAL_ANGLE / strongest, 1, _gates_until(settings, layer)) if strongest else 1.0
    return float(1 - fidelity**in_step)


def lost_to_cutoff(settings: NetworkSettings, layer: int, fidelity: float, cutoff: float) -> float:
    """The amplitude that the cutoff took. It builds up for 1/angle gates, which at a usual angle count as one."""
    _, weakest = _angles_until(settings, layer)
    beyond_usual = 1 / weakest - 1 / _USUAL_ANGLE if weakest else 0.0
    in_step = float(np.clip(1 + beyond_usual, 1, _gates_until(settings, layer)))
    hidden = _UNSEEN_LOSS * layer * in_step
    return min(cutoff * in_step, sqrt(1 - fidelity**in_step + hidden))


@lru_cache(maxsize=16)
def angle_range(problem: Problem) -> tuple[float, float]:
    """The largest and the smallest angle that entangles, beyond whole quarter turns. Both are 0 if there is none."""
    circuit = problem.circuit
    gates = circuit.bond_gates if circuit.is_time_step else circuit.gates  # cx, rz, cx is a weak two-site gate
    rests = [abs(remainder(gate.angle, pi / 2)) for gate in gates if isinstance(gate, Rotation)]
    angles = [rest for rest in rests if rest > _ROUNDING]
    return max(angles, default=0.0), min(angles, default=0.0)


def _angles_until(settings: NetworkSettings, layer: int) -> tuple[float, float]:
    """`angle_range` under the schedule. No later layer counts, so lengthening a run changes none of its rows."""
    strongest, weakest = angle_range(settings.problem)
    factor = float(_largest_factors(settings)[layer])
    return factor * strongest, factor * weakest


def _gates_until(settings: NetworkSettings, layer: int) -> float:
    return max(1.0, layer * gates_per_bond(settings))


@lru_cache(maxsize=16)
def _largest_factors(settings: NetworkSettings) -> np.ndarray:
    """For each layer, the most that a schedule has made of the couplings until then."""
    factors = [abs(settings.problem.factors(layer)[0]) for layer in range(1, settings.steps + 1)]
    return np.maximum.accumulate([0.0, *factors])
