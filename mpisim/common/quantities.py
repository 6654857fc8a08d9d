"""What a run records at each layer, each declared once. The file's datasets and the CSV's columns derive from it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Trap(IntEnum):
    CLEAN = 0
    SUSPECTED = 1
    NOT_CONVERGED = 2
    AT_CAPACITY = 3


class Outcome(IntEnum):
    NOT_RETRIED = 0
    PENDING = 1
    REPAIRED = 2
    CONFIRMED = 3
    UNRESOLVED = 4


@dataclass(frozen=True)
class Quantity:
    meaning: str
    axis: str | None = None  # after run and layer: "site" or "attempt"
    whole: bool = False
    large: bool = False  # a whole number that may need more than 32 bits
    carried: bool = False  # a target's answer takes it from the run that gave the layer's value
    carried_if_exact: bool = False  # the same, but only from an exact run, since the target's bar does not cover it
    of_state: bool = False  # it is the state's, where that has an evolution of its own
    has_offset: bool = False  # it includes the observable's constant

    @property
    def dtype(self) -> np.dtype:
        return np.dtype((np.int64 if self.large else np.int32) if self.whole else np.float64)

    @property
    def missing(self) -> float:
        return -1 if self.whole else np.nan


QUANTITIES = {
    "time": Quantity("t, the layer times dt"),
    "c": Quantity("the best estimate of C(t)"),
    "c_error": Quantity("its error bar"),
    "c_bethe": Quantity("the paper's Bethe estimate, after any retries"),
    "c_bethe_raw": Quantity("the Bethe estimate of the first BP attempt"),
    "c_boundary": Quantity("the pinned network contracted with its loops"),
    "boundary_change": Quantity("how far c_boundary moved when D was last raised"),
    "boundary_dim": Quantity("the D that was reached; 0 for an exact contraction", whole=True),
    "c_doubled": Quantity("the time-doubled estimate with plaquette corrections"),
    "c_doubled_bp": Quantity("the time-doubled estimate by BP alone"),
    "long_loops": Quantity("what loops longer than a plaquette add to c_doubled, from a sketch on few states"),
    "long_loops_error": Quantity("how far that sketch can be trusted"),
    "doubling_fidelity": Quantity("the product of the fidelities of its two halves"),
    "expectation": Quantity("the expectation of O(t) in the chosen state", of_state=True, has_offset=True),
    "expectation_error": Quantity("its error bar", of_state=True),
    "expectation_change": Quantity("how far the expectation moved when D was last raised", of_state=True),
    "c_coarse": Quantity("C(t) at twice the threshold, or at half the χ"),
    "c_coarsest": Quantity("at four times the threshold"),
    "expectation_coarse": Quantity(
        "the expectation at twice the threshold, half the χ or one order less", of_state=True, has_offset=True
    ),
    "expectation_coarsest": Quantity("at four times the threshold, or two orders less", of_state=True, has_offset=True),
    "c_absorption_change": Quantity("how far the pauli engine's C(t) moves from half its absorption to twice"),
    "expectation_absorption_change": Quantity("the same for the expectation", of_state=True),
    "correlation_change": Quantity("how far a tensor network's C(r,t) moved when D was last raised, at most"),
    "terms": Quantity(
        "strings that the pauli engine holds: one for each orbit of the symmetries", whole=True, large=True
    ),
    "table_full": Quantity("1 once that engine has wanted a string and had no room", whole=True),
    "methods": Quantity("for a target error, how many independent methods stand behind the value", whole=True),
    "is_exact": Quantity("for a target error, 1 where the value is the exact engine's", whole=True),
    "energy_drift": Quantity("the relative change of O(t)'s overlap with the Hamiltonian", carried=True),
    "gate_err": Quantity("the discarded share of the weight, summed over the layer's bonds"),
    "fidelity": Quantity("the product of the kept shares over all gates so far"),
    "noise_norm": Quantity("the norm that noise has left the operator", carried=True),
    "network_norm": Quantity("the norm of the operator as a tensor network holds it, which gate_err is a share of"),
    "bethe_norm": Quantity("the squared Bethe norm with updated messages; 1 in the Vidal gauge"),
    "norm_exploded": Quantity("1 where bethe_norm is 2 or more", whole=True),
    "bp_sweeps": Quantity("sweeps of the first BP attempt", whole=True),
    "bp_delta": Quantity("its last change of a message"),
    "saturation": Quantity("the largest bond entropy over log χ"),
    "max_bond": Quantity("the largest bond dimension", whole=True),
    "trap": Quantity("0 clean, 1 suspected trap, 2 not converged, 3 at capacity", whole=True),
    "trap_outcome": Quantity("0 not retried, 1 pending, 2 repaired, 3 confirmed, 4 unresolved", whole=True),
    "qr_cholesky": Quantity("Cholesky-QR factorisations in the layer", whole=True),
    "qr_householder": Quantity("Householder factorisations in the layer", whole=True),
    "qr_fallbacks": Quantity("those among them that followed a failed Cholesky-QR", whole=True),
    "evolve_seconds": Quantity("wall time of the layer's evolution"),
    "measure_seconds": Quantity("wall time of its measurement"),
    "weight": Quantity("n(r,t) by BP", "site", carried_if_exact=True),
    "weight_corrected": Quantity("n(r,t) with plaquette corrections", "site", carried_if_exact=True),
    "weight_corrected_error": Quantity("its error bar", "site", carried_if_exact=True),
    "correlation": Quantity(
        "C(r,t): the coefficient in O(t) of the observable's Pauli at site r", "site", carried=True
    ),
    "correlation_error": Quantity("its error bar", "site", carried=True),
    "energy_density": Quantity(
        "each site's part of O(t)'s overlap with the Hamiltonian, which starts as 1", "site", carried=True
    ),
    "spin_x": Quantity("⟨X⟩ on each site, where the state is evolved", "site", carried=True, of_state=True),
    "spin_y": Quantity("⟨Y⟩", "site", carried=True, of_state=True),
    "spin_z": Quantity("⟨Z⟩", "site", carried=True, of_state=True),
    "connected": Quantity(
        "⟨P_s P_r⟩ - ⟨P_s⟩⟨P_r⟩ for the observable P at s and each site r", "site", carried=True, of_state=True
    ),
    "connected_error": Quantity("its error bar", "site", carried=True, of_state=True),
    "retry_damping": Quantity("α of each attempt on a retried layer; attempt 0 is the first", "attempt"),
    "retry_c": Quantity("the attempt's value", "attempt"),
    "retry_rank": Quantity("the rank that made it", "attempt", whole=True),
    "retry_sweeps": Quantity("its sweeps", "attempt", whole=True),
    "retry_delta": Quantity("its last change of a message", "attempt"),
}

Table = dict[str, np.ndarray]  # one run's quantities, each with the layer as its first axis


def empty_table(layers: int, sites: int, attempts: int) -> Table:
    shapes = {None: (layers,), "site": (layers, sites), "attempt": (layers, attempts)}
    return {name: np.full(shapes[q.axis], q.missing, q.dtype) for name, q in QUANTITIES.items()}


def first_times(table: Table, crossings: dict[str, np.ndarray]) -> dict[str, str]:
    """For each condition that holds on some layer, a clause that says from when."""
    return {name: f"from t={table['time'][hit.argmax()]:.4g}" for name, hit in crossings.items() if hit.any()}
