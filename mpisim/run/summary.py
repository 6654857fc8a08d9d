"""A run in a line: its last values, its warnings, and what to do about them."""

from collections.abc import Sequence

import numpy as np

from mpisim.common.quantities import QUANTITIES, first_times
from mpisim.common.text import Row, format_cell, with_error
from mpisim.engines import ENGINES
from mpisim.engines.method import Method
from mpisim.run.labels import run_labels
from mpisim.run.methods import estimated, is_exact, method_of
from mpisim.run.recorded import Recorded, Status

SUMMARY_QUANTITIES = [name for name, quantity in QUANTITIES.items() if quantity.axis is None]
_SUMMARY_COLUMNS = ("run", "settings", "status", "t", "c", "expectation", "c_bethe", "estimators", "warnings")
_ROUNDING = 1e-4
_LARGE_DRIFT = 0.1

_TROTTER_NOTE = (
    "Trotter error: a target's error bar is that of the Trotter circuit, and leaves out its distance from exp(−iHt)."
)
_ADVICE = {
    "outdated": "a later version corrects this run's numbers. Do not quote them; the same sweep computes it anew.",
    "uninformative": "the error bar exceeds a quarter of the value from there on. Do not quote the value beyond it.",
    "energy drift": "O(t)'s overlap with H has changed by over 10%, by truncation or a large dt. Refine the run.",
    "energy not kept": "the target is met, but O(t)'s overlap with H moved by over 10%, so energy_density is rough.",
    "no error bar": "nothing measures this value's error, as with --measure bethe or χ<4. Do not quote it.",
    "out of range": "the observable cannot have this value, so the run fails there. Raise χ, or change the engine.",
    "one method": "from there on the bar rests on one method's convergence alone. --confirm asks for a second.",
}


def uninformative_from(run: Recorded, name: str = "c") -> int | None:
    """The layer from which the error bar stays above a quarter of the value, if there is one."""
    vague = run[f"{name}_error"] > np.maximum(0.25 * np.abs(run[name]), 1e-3)
    return int(np.flatnonzero(~vague).max(initial=-1)) + 1 if run.layers > 1 and vague[-1] else None


def warnings(run: Recorded) -> dict[str, str]:
    """The detail of each warning that applies."""
    found = {"outdated": f"({run.correction})"} if run.correction else {}

    method = _method(run)

    def add(kind: str, name: str, layer: int, remedy: str = "") -> None:
        detail = f"from t={run['time'][layer]:.4g}{remedy} ({name})"
        found[kind] = f"{found[kind]} and {detail}" if kind in found else detail

    for name in estimated(run.config):
        largest, offset = run.config.problem.largest(name), run.config.problem.offset * (name != "c")
        if (layer := uninformative_from(run, name)) is not None and method:
            add("uninformative", name, layer, f", try {method.remedy(run.table, layer)}")
        if (unknown := np.isnan(run[f"{name}_error"])).any():
            add("no error bar", name, int(unknown.argmax()))
        if (impossible := np.abs(run[name] - offset) > largest * (1 + _ROUNDING)).any():
            add("out of range", name, int(impossible.argmax()))
    alone = (run["methods"] == 1) & (run["is_exact"] == 0)
    if alone.any() and not run.config.confirm:  # else its note says from when it is unconfirmed
        add("one method", run.config.estimated[-1], int(alone.argmax()))
    is_truncated = (run["is_exact"] != 1) & (not is_exact(run.config))
    drift = "energy not kept" if _has_met_target(run) else "energy drift"
    found |= method.warnings(run.table) if method else {}
    return found | first_times(run.table, {drift: (np.abs(run["energy_drift"]) > _LARGE_DRIFT) & is_truncated})


def _method(run: Recorded) -> Method | None:
    """A target has none, nor has a run of an engine that this version lacks."""
    return None if run.config.target_error or run.config.engine not in ENGINES else method_of(run.config)


def _has_met_target(run: Recorded) -> bool:
    target = run.config.target_error
    return bool(target and (run[f"{run.config.estimated[-1]}_error"] <= target).all())


def summary(runs: Sequence[Recorded]) -> list[Row]:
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
        with_bars = [name for name in ("c", "expectation") if name in row]
        joined: Row = {name: with_error(row[name], row[f"{name}_error"]) for name in with_bars}
        if row.get("is_refinement"):
            joined["status"] = f"{row['status']}, refinement"
        shown.append({name: value for name, value in (row | joined).items() if not name.endswith("_error")})
    filled = [name for name in _SUMMARY_COLUMNS if any(format_cell(row.get(name)) for row in shown)]
    return [{name: row.get(name) for name in filled} for row in shown]


def advice(runs: Sequence[Recorded]) -> list[str]:
    """What to do about each kind of warning that these runs have."""
    seen = {name for run in runs for name in warnings(run)}
    texts = _ADVICE | {name: text for method in ENGINES.values() for name, text in method.advice.items()}
    return [f"{name}: {text}" for name, text in texts.items() if name in seen] + trotter_note(runs)


def trotter_note(runs: Sequence[Recorded]) -> list[str]:
    """One line, if any of the runs answers a target for a Hamiltonian's Trotter circuit."""
    configs = [run.config for run in runs if run.config.target_error]
    stepped = [config for config in configs if not (config.gates or config.continuous)]
    if not stepped:
        return []
    has_limit = any(not config.problem.noise for config in stepped)
    return [_TROTTER_NOTE + (" --continuous includes it." if has_limit else " With noise, the layers are the model.")]


def _estimators(run: Recorded) -> str:
    if run.config.target_error:
        return "exact" if run["is_exact"][-1] == 1 else f"{run['methods'][-1]} method(s)"
    return method.estimators(run.table) if (method := _method(run)) else run.config.engine
