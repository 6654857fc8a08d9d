"""What files of formats 1 and 2 held, and what they left unsaid.

They do not record which runs were made for a target. But its ladders had fixed rungs and were climbed from the bottom,
so the settings tell. The rungs are restated here as they were then, since today's ladders are free to change.
"""

from collections.abc import Sequence
from itertools import count
from math import ceil, log2
from typing import Any

from mpisim.results.same_model import model_key, rows_by_model
from mpisim.settings.config import Config

# A file of format 2 or later that lacks one of these is damaged. Any other quantity is newer, and may be missing.
_NAMES = """
    time c c_error c_bethe c_bethe_raw c_boundary boundary_change boundary_dim c_doubled c_doubled_bp long_loops
    long_loops_error doubling_fidelity expectation expectation_error expectation_change c_coarse c_coarsest
    expectation_coarse expectation_coarsest correlation_change terms table_full methods is_exact energy_drift
    gate_err fidelity noise_norm bethe_norm norm_exploded bp_sweeps bp_delta saturation max_bond trap trap_outcome
    qr_cholesky qr_householder qr_fallbacks evolve_seconds measure_seconds weight weight_corrected correlation
    energy_density spin_x spin_y spin_z retry_damping retry_c retry_rank retry_sweeps retry_delta
"""
FORMAT_2_QUANTITIES = frozenset(_NAMES.split())
FORMAT_2_RUN_FIELDS = frozenset(
    ("rank", "device", "predicted_bytes", "peak_bytes", "started", "finished", "reason", "layers_done", "status")
)

_NETWORKS = ("parity", "dense")
_WHOLE_OPERATOR_SITES = 12


def rungs_of(goal: Config, same_model: dict[int, Config]) -> set[int]:
    """The rows, among those of the goal's model, that lie on one of its ladders with every lower rung present."""
    found: set[int] = set()
    for ladder in ("exact", "pauli", "plain", "reweighted"):
        engines: Sequence[str] = _NETWORKS if ladder in ("plain", "reweighted") else (ladder,)
        allowed = [engine for engine in engines if goal.engine in ("auto", engine)]
        candidates = {row: config for row, config in same_model.items() if config.engine in allowed}
        for rung in count():
            settings = _rung(goal, ladder, rung)
            rows = {row for row, config in candidates.items() if settings.items() <= config.as_dict().items()}
            if rows <= found:
                break
            found |= rows
    return found


def inferred_refinements(configs: Sequence[Config]) -> set[int]:
    """The rows that a target added. One that was there before the target had been asked for in its own right."""
    goals = {row: config for row, config in enumerate(configs) if config.target_error}
    models = rows_by_model(configs) if goals else {}
    found: set[int] = set()
    for goal_row, goal in goals.items():
        found |= {row for row in rungs_of(goal, models.get(model_key(goal), {})) if row > goal_row}
    return found


def _rung(goal: Config, ladder: str, rung: int) -> dict[str, Any]:
    if ladder == "exact" and goal.graph.size <= _WHOLE_OPERATOR_SITES:
        return {"samples": 0}
    if ladder == "exact":
        wanted = (3 / float(goal.target_error or 1)) ** 2 / 2 ** min(goal.graph.size - 1, 60)
        return {"samples": 1 if goal.state else 2 ** min(20, max(0, ceil(log2(1.2 * wanted))) + 2 * rung)}
    if ladder == "pauli":
        return {"threshold": 3.2e-3 / 2**rung}
    first_chi = 8 if goal.graph.max_degree <= 4 else 4
    chi = (first_chi << rung // 2) * (2 + rung % 2) // 2
    boundary_dim = 8 if chi <= 12 else 16 if chi <= 48 else 32
    return {"chi": chi, "boundary_dim": boundary_dim, "reweight": 1.0 if ladder == "plain" else 0.2}
