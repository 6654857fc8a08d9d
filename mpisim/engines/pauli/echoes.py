"""Where strings that were discarded could all come back, as in an echo. The tables then lose alike, and agree."""

from dataclasses import dataclass
from math import inf, pi
from weakref import WeakKeyDictionary

import numpy as np

from mpisim.common.quantities import Table
from mpisim.model.dynamics import TrotterStep
from mpisim.model.gates import Rotation
from mpisim.model.problem import Problem

_PULSE = 4  # a field is a pulse while it is so many times the couplings


@dataclass
class _Scan:
    """What the layers of a schedule have done, as far as they were read."""

    coupling: float  # the largest angles of one layer, before the schedule
    field: float
    read: int = 0
    reversed_at: float = inf
    last_factor: float = 0.0  # on the couplings, the last that was not 0
    has_coupled: bool = False  # outside a pulse
    turn: float = 0.0  # by the present pulse

    def take(self, on_bonds: float, on_sites: float) -> None:
        self.read += 1
        has_changed_sign = on_bonds * self.last_factor < 0
        self.last_factor = on_bonds or self.last_factor
        follows_pulse = False
        if abs(on_sites) * self.field > _PULSE * abs(on_bonds) * self.coupling:
            self.turn += on_sites * self.field if self.has_coupled else 0.0
        elif on_bonds:
            follows_pulse = abs(self.turn) >= pi / 2
            self.has_coupled, self.turn = True, 0.0
        if has_changed_sign or follows_pulse:
            self.reversed_at = min(self.reversed_at, self.read)


_SCANS: WeakKeyDictionary[Problem, _Scan] = WeakKeyDictionary()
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
    """Whether a schedule has changed the sign of the couplings by this layer, or could have by a pulse of the field."""
    step = problem.dynamics
    if not isinstance(step, TrotterStep) or not problem.is_scheduled:
        return False
    if problem not in _SCANS:
        _SCANS[problem] = _Scan(coupling=_largest_angle(step, sites=2), field=_largest_angle(step, sites=1))
    scan = _SCANS[problem]
    while scan.read < layer:
        scan.take(*problem.factors(scan.read + 1))
    return scan.reversed_at <= layer


def _largest_angle(step: TrotterStep, sites: int) -> float:
    weights = [abs(weight) for string, weight in step.hamiltonian.terms.items() if len(string) == sites]
    return 2 * abs(step.dt) * max(weights, default=0.0)
