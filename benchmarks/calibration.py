"""How often the error bars hold, on random small problems with exact answers.

The rules were fixed on three sets of problems. The held-out ones were drawn afterwards; a new rule needs new seeds.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import THREADS, parse, show
from problems import method, problem

import mpisim
from mpisim.devices import Cpu
from mpisim.refine.goal import Goal
from mpisim.refine.ladders import ladders
from mpisim.request.configure import make_config
from mpisim.run.loop import run_config

SEEDS = {"fixing": [*range(100), *range(1000, 1100), *range(2000, 2100)], "held-out": range(3000, 3100)}
TARGET, EFFORT = 1e-2, "3s"
MEASURABLE = 1e-5  # a smaller error is rounding, and says nothing of how tight a bar is

Compared = dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # errors and bars, by kind of run and quantity


def compare(seed: int) -> Compared:
    """A target may not use the exact engine here, which it would always choose on so few sites."""
    warnings.simplefilter("ignore")
    model, common = problem(seed), {"threads": 1, "device": "cpu"}
    exact = mpisim.simulate(**model, **common, engine="exact", dtype="float64")
    goal = make_config(**model, target_error=TARGET, effort=EFFORT)
    approximate = [ladder for ladder in ladders(goal) if ladder.name != "exact"]
    answer = Goal(goal, approximate).meet(lambda config: run_config(config, Cpu(), 1))
    tables = {"single": mpisim.simulate(**model, **method(seed, model), **common).table, "target": answer.table}
    return {
        (kind, name): (np.abs(table[name] - exact[name])[1:], table[f"{name}_error"][1:])
        for kind, table in tables.items()
        for name in ("c", "expectation")
        if np.isfinite(table[name]).any()
    }


def report(half: str) -> None:
    with ProcessPoolExecutor(THREADS) as pool:
        found = dict(zip(SEEDS[half], pool.map(compare, SEEDS[half])))
    for key in sorted({key for compared in found.values() for key in compared}):
        by_seed = {seed: compared[key] for seed, compared in found.items() if key in compared}
        errors, bars = map(np.concatenate, zip(*by_seed.values()))
        ratios = {seed: np.nan_to_num(error / bar).max() for seed, (error, bar) in by_seed.items()}
        has_bar = np.isfinite(bars)
        is_measured = has_bar & (errors > MEASURABLE)
        row = {"problems": len(by_seed), "layers": len(errors), "without_bar": int((~has_bar).sum())}
        row |= {"within": np.mean(errors[has_bar] <= bars[has_bar]), "worst_error_over_bar": max(ratios.values())}
        row["median_bar_over_error"] = np.median(bars[is_measured] / errors[is_measured])
        show(half=half, runs=key[0], quantity=key[1], **row, worst_seed=max(ratios, key=ratios.__getitem__))


if __name__ == "__main__":
    for chosen in parse(__doc__, list(SEEDS))[1]:
        report(chosen)
