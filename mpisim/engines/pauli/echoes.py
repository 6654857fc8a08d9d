"""Where strings that were discarded could all come back, as in an echo. The tables then lose alike, and agree."""

from dataclasses import dataclass
from math import inf
from weakref import WeakKeyDictionary

import numpy as np

from mpisim.common.quantities import Table
from mpisim.model.gates import Rotation
from mpisim.model.problem import Problem


@dataclass
class _Signs:
    """The first layers at which a schedule's couplings are positive and negative, among those read so far."""

    read: int = 0
    positive: float = inf
    negative: float = inf


_SIGNS: WeakKeyDictionary[Problem, _Signs] = WeakKeyDictionary()
_UNDOES_ITSELF: WeakKeyDictionary[Problem, bool] = WeakKeyDictionary()


def lost_before_an_echo(problem: Problem, table: Table, layer: int) -> float:
    """The share of the weight that was discarded where later gates could have undone the earlier ones."""
    fidelities = table["fidelity"][: layer + 1]
    if has_reversed(problem, layer):
        return float(1 - fidelities[-1])
    if layer and can_undo_itself(problem):
        return float(1 - (fidelities[1:] / np.maximum(fidelities[:-1], 1e-300)).min(initial=1.0))
    return 0.0


def lost_beside_what_returned(fidelity: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The discarded share, where all that was kept is back on the observable. So may the rest have been.

    An echo can take in only a part of the operator, such as one term of a sum, which all tables then lose alike.
    """
    returned = np.minimum(1.0, np.abs(np.nan_to_num(c)) / np.maximum(fidelity, 1e-30))
    return np.asarray((1 - fidelity) * returned**8)


def can_undo_itself(problem: Problem) -> bool:
    """Whether one layer of a circuit has the same gate on a bond twice, at any angles."""
    if problem not in _UNDOES_ITSELF:
        strings = [gate.paulis for gate in problem.circuit.bond_gates if isinstance(gate, Rotation)]
        _UNDOES_ITSELF[problem] = not problem.circuit.is_time_step and len(set(strings)) < len(strings)
    return _UNDOES_ITSELF[problem]


def has_reversed(problem: Problem, layer: int) -> bool:
    """Whether a schedule has changed the sign of the couplings by this layer."""
    if not problem.is_scheduled:
        return False
    signs = _SIGNS.setdefault(problem, _Signs())
    for unread in range(signs.read + 1, layer + 1):
        factor, _ = problem.factors(unread)
        if factor > 0:
            signs.positive = min(signs.positive, unread)
        elif factor < 0:
            signs.negative = min(signs.negative, unread)
        signs.read = unread
    return max(signs.positive, signs.negative) <= layer
