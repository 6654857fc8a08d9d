"""The BP trap inventory, and a run's diagnostics against the paper's thresholds."""

from collections.abc import Sequence

import numpy as np

from mpisim.common.quantities import Outcome, Trap
from mpisim.common.text import Row
from mpisim.engines.networks.diagnosis import THRESHOLDS
from mpisim.run.description import is_network
from mpisim.run.labels import run_labels
from mpisim.run.result import Run


def trap_inventory(runs: Sequence[Run]) -> list[Row]:
    """Every layer that was suspect or did not converge, with its attempts and the outcome."""
    rows = []
    for run, label in zip(runs, run_labels(runs)):
        suspect = np.isin(run["trap"], (Trap.SUSPECTED, Trap.NOT_CONVERGED)) | (run["trap_outcome"] > 0)
        for layer in np.flatnonzero(suspect).tolist():
            attempts = zip(*(run[f"retry_{name}"][layer, 1:] for name in ("damping", "c", "rank")))
            kinds = {Trap.SUSPECTED: "1: suspected trap", Trap.NOT_CONVERGED: "2: not converged"}
            row: Row = {"run": run.index, "settings": label, "layer": layer, "t": run["time"][layer]}
            row |= {"type": kinds.get(run["trap"][layer], "false alarm"), "sweeps": int(run["bp_sweeps"][layer])}
            row |= {"first": run["c_bethe_raw"][layer]}
            row["retries"] = "; ".join(f"α={a:g}: {c:.4g} on rank {rank}" for a, c, rank in attempts if rank >= 0)
            outcome = Outcome(run["trap_outcome"][layer])
            row["outcome"] = outcome.name.lower().replace("_", " ")
            if outcome == Outcome.UNRESOLVED:
                row["outcome"] += ": raise χ"
            rows.append(row | {"c_bethe": run["c_bethe"][layer]})
    return rows


def thresholds(runs: Sequence[Run]) -> list[Row]:
    """Each of the paper's diagnostics at its worst, and the time at which it first reaches the paper's threshold."""
    rows = []
    for run, label in zip(runs, run_labels(runs)):
        if run.layers and is_network(run.config):
            row: Row = {"run": run.index, "settings": label}
            for name, (limit, _) in THRESHOLDS.items():
                over = run[name] >= limit
                since = f", over from t={run['time'][over.argmax()]:.4g}" if over.any() else ""
                row[f"{name} (limit {limit:g})"] = f"{run[name].max():.3g}{since}"
            rows.append(row)
    return rows
