"""Which layers' Bethe values are suspect, and which attempt to believe. docs/accuracy.md states the rules."""

from collections.abc import Sequence

import numpy as np

from mpisim.common.quantities import Outcome, Trap
from mpisim.engines.base import Attempt
from mpisim.engines.networks.measure.bethe.propagation import TOLERANCE

SLOW_SWEEPS = 30  # the paper's signature of a trap
CAPACITY = 0.65  # the saturation from which the paper finds that no damping helps
_EXPLAINING_RISE = 0.05  # of gate_err, to account for losing half of C
_NEGLIGIBLE = 1e-3  # a C this small has nothing to drop from
_MEMORY = 0.9  # a dropped value is still compared with the last good one, which fades by this factor a layer
_SAME_VALUE = 1e-4
_LARGEST = 1.01  # |C| cannot exceed 1


class TrapDetector:
    """Classifies layers from first attempts alone, so that the verdict does not depend on when retries come back."""

    def __init__(self, has_loops: bool) -> None:
        self._has_loops = has_loops
        self._trusted: list[float] = []  # the last few values, if none of them dropped
        self._reference = 0.0
        self._gate_err = 0.0
        self._layer = -1

    def classify(self, first: Attempt, gate_err: float, saturation: float) -> Trap:
        self._layer += 1
        dropped = (
            self._layer > 1  # until then the light cone holds no loop that matters
            and _is_drop(first.value, self._reference, self._trusted)
            and gate_err - self._gate_err < _EXPLAINING_RISE
        ) or abs(first.value) > _LARGEST
        self._gate_err = gate_err
        self._reference = _MEMORY * self._reference if dropped else first.value
        self._trusted = [] if dropped else [*self._trusted[-2:], first.value]
        if not first.delta < TOLERANCE:
            return Trap.NOT_CONVERGED
        if self._has_loops and (dropped or first.sweeps >= SLOW_SWEEPS):  # a tree has one fixed point
            return Trap.SUSPECTED
        return calm_class(saturation)


def calm_class(saturation: float) -> Trap:
    """The class of a layer that is not suspected of a trap."""
    return Trap.AT_CAPACITY if saturation >= CAPACITY else Trap.CLEAN


def wants_retry(trap: float) -> bool:
    return trap in (Trap.SUSPECTED, Trap.NOT_CONVERGED)


def choose(attempts: Sequence[Attempt], accepted: Sequence[float], gate_err: float) -> tuple[float, Outcome]:
    """The converged attempt nearest to the trend of the `accepted` values before it. The first attempt comes first.

    A drop that all attempts agree on is real if the trend led to it, or if next to nothing was truncated.
    """
    first = attempts[0].value
    candidates = [a.value for a in attempts if a.delta < TOLERANCE and abs(a.value) <= _LARGEST]
    if not candidates:
        return first, Outcome.UNRESOLVED
    best = min(candidates, key=lambda value: abs(value - _extrapolate(accepted)))
    agreed = len(candidates) > 1 and max(candidates) - min(candidates) < _SAME_VALUE
    if _is_drop(best, accepted[-1], accepted) and not (agreed and gate_err < 1e-8):
        return best, Outcome.UNRESOLVED
    if attempts[0].delta < TOLERANCE and abs(best - first) < _SAME_VALUE:
        return first, Outcome.CONFIRMED
    return best, Outcome.REPAIRED


def _is_drop(value: float, reference: float, recent: Sequence[float]) -> bool:
    """Whether the value lost over half or changed its sign, though the last steps did not lead there."""
    if abs(reference) < _NEGLIGIBLE or value / reference >= 0.5:
        return False
    if len(recent) < 2:
        return True
    steps = np.diff(recent[-3:])
    return bool(abs(value - _extrapolate(recent)) > 1.5 * max(np.abs(steps).max(), np.ptp(steps)))


def _extrapolate(values: Sequence[float]) -> float:
    return 2 * values[-1] - values[-2] if len(values) > 1 else values[-1]
