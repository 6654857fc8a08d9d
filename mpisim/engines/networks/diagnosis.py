"""What went wrong in a network's run, and what to do about it."""

import numpy as np

from mpisim.common.quantities import Outcome, Table, Trap, first_times
from mpisim.engines.networks.measure.bethe.traps import CAPACITY, SLOW_SWEEPS
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.settings.limits import MAX_OPERATOR_SITES

# The paper's failure signals: the threshold, and what reaching it means.
THRESHOLDS = {
    "gate_err": (0.1, "C(t) is qualitative only"),
    "bethe_norm": (2.0, "the norm has exploded"),
    "bp_sweeps": (SLOW_SWEEPS, "BP may be trapped"),
    "saturation": (CAPACITY, "raise χ, not the damping"),
}
ADVICE = {
    "boundary not converged": "the contraction still changed at the largest D, as c_error shows. Raise --boundary-dim.",
    "lost in rounding": "noise has left so little that n(r,t) may show rounding. Use float64, or the exact engine.",
    "trap unresolved": "no damping gave a credible c_bethe on these layers. Raise χ.",
    "trap not retried": "c_bethe is raw on these layers, and may be wrong. Drop --no-retry.",
    "retry pending": "run the same command again to finish the retries.",
    "trap repaired": "nothing to do; retry_c holds every attempt.",
    "gate_err": "above 0.1, c_bethe and n(r,t) are qualitative only. Raise χ.",
    "at capacity": "the bonds are full, so c_bethe and n(r,t) degrade. Raise χ.",
    "norm exploded": "the BP gauge is lost. Raise χ.",
}
_OUTCOMES = {
    "trap unresolved": Outcome.UNRESOLVED,
    "trap not retried": Outcome.NOT_RETRIED,
    "retry pending": Outcome.PENDING,
    "trap repaired": Outcome.REPAIRED,
}
_UNSETTLED = 2e-3  # the last change of a contraction that c rests on


def network_warnings(settings: NetworkSettings, table: Table) -> dict[str, str]:
    found = {}
    suspect = np.isin(table["trap"], (Trap.SUSPECTED, Trap.NOT_CONVERGED))
    for name, outcome in _OUTCOMES.items():
        if layers := np.flatnonzero(suspect & (table["trap_outcome"] == outcome)).tolist():
            found[name] = f"on layer {', '.join(map(str, layers[:4]))}{' …' if len(layers) > 4 else ''}"
    is_faint = table["noise_norm"] < 100 * np.finfo(settings.dtype).eps
    crossings = {
        "lost in rounding": is_faint & (not settings.conserves_parity),
        "boundary not converged": (table["boundary_change"] > _UNSETTLED) & settings.traits.warns_of_boundary,
        "gate_err": table["gate_err"] >= THRESHOLDS["gate_err"][0],
        "at capacity": table["trap"] == Trap.AT_CAPACITY,
        "norm exploded": table["bethe_norm"] >= THRESHOLDS["bethe_norm"][0],
    }
    return found | first_times(table, crossings)


def network_remedy(settings: NetworkSettings, table: Table, layer: int) -> str:
    if settings.graph.size <= MAX_OPERATOR_SITES and settings.problem.has_state:  # short loops defeat a network there
        return "--engine exact"
    if table["fidelity"][layer] > 1 - 1e-6:  # nothing was truncated, so the loops are to blame
        return f"--boundary-dim {2 * settings.boundary_dim}"
    if not settings.doubling_chi:
        return f"χ={2 * settings.chi}"
    return f"χ={2 * settings.chi} with --doubling-chi {3 * settings.doubling_chi // 2}"
