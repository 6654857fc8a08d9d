"""Where strings that were discarded could all come back, as in an echo. The tables then lose alike, and agree."""

from functools import lru_cache

import numpy as np

from mpisim.common.quantities import Table
from mpisim.model.gates import Rotation
from mpisim.model.problem import Problem


def lost_before_an_echo(problem: Problem, table: Table, layer: int) -> float:
    """The share of the weight that was discarded where later gates could have undone the earlier ones."""
    fidelities = table["fidelity"][: layer + 1]
    if has_reversed(problem, layer):
        return float(1 - fidelities[-1])
    if layer and can_undo_itself(problem):
        return float(1 - (fidelities[1:] / np.maximum(fidelities[:-1], 1e-300)).min(initial=1.0))
    return 0.0


@lru_cache(maxsize=64)
def can_undo_itself(problem: Problem) -> bool:
    """Whether one layer of a circuit has the same gate on a bond twice, at any angles."""
    strings = [gate.paulis for gate in problem.circuit.bond_gates if isinstance(gate, Rotation)]
    return not problem.circuit.is_time_step and len(set(strings)) < len(strings)


def has_reversed(problem: Problem, layer: int) -> bool:
    """Whether a schedule has changed the sign of the couplings by this layer."""
    if not problem.is_scheduled:
        return False
    factors = [_coupling_factor(problem, earlier) for earlier in range(1, layer + 1)]
    return min(factors, default=0.0) < 0 < max(factors, default=0.0)


@lru_cache(maxsize=2**14)
def _coupling_factor(problem: Problem, layer: int) -> float:
    return problem.factors(layer)[0]
