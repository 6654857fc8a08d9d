"""What went wrong in a run, and what to do about it: warnings, the trap inventory and the paper's thresholds."""

from collections.abc import Sequence

import numpy as np

from mpisim.analysis.runs import run_labels
from mpisim.common.quantities import Outcome, Trap
from mpisim.common.text import Row, format_cell, with_error
from mpisim.engines.networks.measure.bethe.traps import CAPACITY, SLOW_SWEEPS
from mpisim.run.result import Run, Status
from mpisim.run.target.answer import targeted
from mpisim.settings.limits import MAX_OPERATOR_SITES

# The paper's failure signals: the threshold, and what reaching it means.
THRESHOLDS = {
    "gate_err": (0.1, "C(t) is qualitative only"),
    "bethe_norm": (2.0, "the norm has exploded"),
    "bp_sweeps": (SLOW_SWEEPS, "BP may be trapped"),
    "saturation": (CAPACITY, "raise χ, not the damping"),
}
SUMMARY_QUANTITIES = (
    "c",
    "c_error",
    "c_bethe",
    "c_boundary",
    "c_doubled",
    "trap",
    "trap_outcome",
    "fidelity",
    "noise_norm",
    "expectation",
    "expectation_error",
    "methods",
    "is_exact",
    "table_full",
    "boundary_change",
    "energy_drift",
    *THRESHOLDS,
)

_SUMMARY_COLUMNS = ("run", "settings", "status", "t", "c", "expectation", "c_bethe", "estimators", "warnings")
_ROUNDING = 1e-4
_UNSETTLED = 2e-3  # the last change of a contraction that c rests on
_LARGE_DRIFT = 0.1

_TROTTER_NOTE = (
    "Trotter error: a target's error bar is that of the Trotter circuit, and leaves out its distance from exp(−iHt)."
    " To see that, repeat the run with half the dt and twice the steps."
)
_ADVICE = {
    "outdated": "a later version corrects this run's numbers. Do not quote them; the same sweep computes it anew.",
    "uninformative": "the error bar exceeds a quarter of the value from there on. Do not quote the value beyond it.",
    "table full": "the pauli engine has created no more strings since, and c_error allows for it. Raise --max-terms.",
    "boundary not converged": "the contraction still changed at the largest D, as c_error shows. Raise --boundary-dim.",
    "energy drift": "O(t)'s overlap with H has changed by over 10%, by truncation or a large dt. Refine the run.",
    "energy not kept": "the target is met, but O(t)'s overlap with H moved by over 10%, so energy_density is rough.",
    "lost in rounding": "noise has left so little that n(r,t) may show rounding. Use float64, or the exact engine.",
    "no error bar": "nothing measures this value's error, as with --measure bethe or χ=1. Do not quote it.",
    "out of range": "the observable cannot have this value, so the run fails there. Raise χ, or change the engine.",
    "one method": "no independent method confirms the value from there on; its bar rests on convergence alone.",
    "trap unresolved": "no damping gave a credible c_bethe on these layers. Raise χ.",
    "trap not retried": "c_bethe is raw on these layers, and may be wrong. Drop --no-retry.",
    "retry pending": "run the same command again to finish the retries.",
    "trap repaired": "nothing to do; retry_c holds every attempt.",
    "gate_err": "above 0.1, c_bethe and n(r,t) are qualitative only. Raise χ.",
    "at capacity": "the bonds are full, so c_bethe and n(r,t) degrade. Raise χ.",
    "norm exploded": "the BP gauge is lost. Raise χ.",
}


def uninformative_from(run: Run, name: str = "c") -> int | None:
    """The layer from which the error bar stays above a quarter of the value, if there is one."""
    vague = run[f"{name}_error"] > np.maximum(0.25 * np.abs(run[name]), 1e-3)
    return int(np.flatnonzero(~vague).max(initial=-1)) + 1 if run.layers > 1 and vague[-1] else None


def warnings(run: Run) -> dict[str, str]:
    """The detail of each warning that applies."""
    found = {"outdated": f"({run.correction})"} if run.correction else {}

    def add(kind: str, name: str, layer: int, remedy: str = "") -> None:
        detail = f"from t={run['time'][layer]:.4g}{remedy} ({name})"
        found[kind] = f"{found[kind]} and {detail}" if kind in found else detail

    for name in run.config.estimated:
        largest, offset = run.config.problem.largest(name), run.config.problem.offset * (name != "c")
        if (layer := uninformative_from(run, name)) is not None and not run.config.target_error:
            add("uninformative", name, layer, f", try {_remedy(run, layer)}")
        if (unknown := np.isnan(run[f"{name}_error"])).any():
            add("no error bar", name, int(unknown.argmax()))
        if (impossible := np.abs(run[name] - offset) > largest * (1 + _ROUNDING)).any():
            add("out of range", name, int(impossible.argmax()))
    if (alone := (run["methods"] == 1) & (run["is_exact"] == 0)).any():
        add("one method", run.config.estimated[-1], int(alone.argmax()))
    suspect, outcome = np.isin(run["trap"], (Trap.SUSPECTED, Trap.NOT_CONVERGED)), run["trap_outcome"]
    outcomes = {"trap unresolved": Outcome.UNRESOLVED, "trap not retried": Outcome.NOT_RETRIED}
    for name, code in (outcomes | {"retry pending": Outcome.PENDING, "trap repaired": Outcome.REPAIRED}).items():
        if layers := np.flatnonzero(suspect & (outcome == code)).tolist():
            found[name] = f"on layer {', '.join(map(str, layers[:4]))}{' …' if len(layers) > 4 else ''}"
    is_truncated = (run["is_exact"] != 1) & (run.config.engine != "exact")
    drift = "energy not kept" if _has_met_target(run) else "energy drift"
    crossings = {
        "lost in rounding": (run["noise_norm"] < 100 * np.finfo(run.config.dtype).eps) & (run.config.engine == "dense"),
        "table full": run["table_full"] == 1,
        "boundary not converged": (run["boundary_change"] > _UNSETTLED) & (not run.config.is_papers_kind),
        drift: (np.abs(run["energy_drift"]) > _LARGE_DRIFT) & is_truncated,
        "gate_err": run["gate_err"] >= THRESHOLDS["gate_err"][0],
        "at capacity": run["trap"] == Trap.AT_CAPACITY,
        "norm exploded": run["bethe_norm"] >= THRESHOLDS["bethe_norm"][0],
    }
    return found | {name: f"from t={run['time'][hit.argmax()]:.4g}" for name, hit in crossings.items() if hit.any()}


def _has_met_target(run: Run) -> bool:
    target = run.config.target_error
    return bool(target and (run[f"{targeted(run.config)}_error"] <= target).all())


def summary(runs: Sequence[Run]) -> list[Row]:
    """A row for each of `runs`: its status, its last values with their errors, what made them, and its warnings."""
    rows = []
    for run, label in zip(runs, run_labels(runs)):
        row: Row = {"run": run.index, "settings": label, "status": run.status.name.lower().replace("_", " ")}
        if run.layers:
            row["t"] = run["time"][-1]
            for name in dict.fromkeys(("c", *run.config.estimated)):
                row |= {name: run[name][-1], f"{name}_error": float(f"{run[f'{name}_error'][-1]:.2g}")}
            row |= {"c_bethe": run["c_bethe"][-1], "estimators": _estimators(run)}
        has_reason = run.status in (Status.FAILED, Status.NO_DEVICE) or run.config.target_error
        notes = [run.info["reason"]] if has_reason and run.info.get("reason") else []
        notes += [f"{name} {text}".strip() for name, text in warnings(run).items()]
        rows.append(row | {"warnings": "; ".join(notes), "is_refinement": run.is_refinement})
    return rows


def for_display(rows: Sequence[Row]) -> list[Row]:
    """A summary with each value and its error in one cell, and without the columns that are empty."""
    shown = []
    for row in rows:
        estimated = [name for name in ("c", "expectation") if name in row]
        joined: Row = {name: with_error(row[name], row[f"{name}_error"]) for name in estimated}
        if row.get("is_refinement"):
            joined["status"] = f"{row['status']}, refinement"
        shown.append({name: value for name, value in (row | joined).items() if not name.endswith("_error")})
    filled = [name for name in _SUMMARY_COLUMNS if any(format_cell(row.get(name)) for row in shown)]
    return [{name: row.get(name) for name in filled} for row in shown]


def advice(runs: Sequence[Run]) -> list[str]:
    """What to do about each kind of warning that these runs have."""
    seen = {name for run in runs for name in warnings(run)}
    return [f"{name}: {text}" for name, text in _ADVICE.items() if name in seen] + trotter_note(runs)


def trotter_note(runs: Sequence[Run]) -> list[str]:
    """One line, if any of the runs is a Hamiltonian's answer to a target."""
    return [_TROTTER_NOTE] if any(run.config.target_error and not run.config.gates for run in runs) else []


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
        if run.layers and run.config.chi:
            row: Row = {"run": run.index, "settings": label}
            for name, (limit, _) in THRESHOLDS.items():
                over = run[name] >= limit
                since = f", over from t={run['time'][over.argmax()]:.4g}" if over.any() else ""
                row[f"{name} (limit {limit:g})"] = f"{run[name].max():.3g}{since}"
            rows.append(row)
    return rows


def _estimators(run: Run) -> str:
    if run.config.target_error:
        return "exact" if run["is_exact"][-1] == 1 else f"{run['methods'][-1]} method(s)"
    if not run.config.chi:
        return run.config.engine
    return "+".join(name for name in ("bethe", "boundary", "doubled") if np.isfinite(run[f"c_{name}"][-1]))


def _remedy(run: Run, layer: int) -> str:
    config = run.config
    if config.engine == "exact":
        return f"--samples {16 * config.samples}"
    if config.engine == "pauli":
        is_full = run["table_full"][layer] == 1
        return f"--max-terms {4 * config.max_terms}" if is_full else f"--threshold {config.threshold / 2:g}"
    if config.graph.size <= MAX_OPERATOR_SITES and config.state:  # short loops defeat a network there
        return "--engine exact"
    if run["fidelity"][layer] > 1 - 1e-6:  # nothing was truncated, so the loops are to blame
        return f"--boundary-dim {2 * config.boundary_dim}"
    if not config.doubling_chi:
        return f"χ={2 * config.chi}"
    return f"χ={2 * config.chi} with --doubling-chi {3 * config.doubling_chi // 2}"
