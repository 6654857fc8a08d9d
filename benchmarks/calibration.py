"""How often each method's error bars hold, and how tight they are, on random problems with exact answers.

The rules were fixed on one half, which the case `fixing` selects. Without it the other half is reported, which was
drawn afterwards. A new rule needs new seeds.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import THREADS, parse, show
from problems import coarse_settings, larger_problem, problem

import mpisim
from mpisim.common.quantities import Table
from mpisim.devices import Cpu
from mpisim.refine.goal import Goal
from mpisim.refine.ladders import ladders
from mpisim.request.configure import make_config
from mpisim.run.loop import run_config

METHODS = ("pauli", "plain", "reweighted", "target")
FIRST_SEED = {"fixing": 0, "held-out": 5000}
SMALL_PROBLEMS, LARGER_PROBLEMS = 80, 40
SAMPLED_AMPLITUDES = 2**22  # of all random states together, which then give C(t) to 5e-4
TARGET, EFFORT = 1e-2, "3s"
MEASURABLE = 1e-5  # a smaller error is rounding, and says nothing of how tight a bar is
ON_ONE_CORE = {"threads": 1, "device": "cpu"}

Compared = dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # errors and bars, by method and quantity


def drawn(seed: int) -> dict:
    return problem(seed) if seed % 1000 < SMALL_PROBLEMS else larger_problem(seed)


def exact_answer(model: dict) -> Table:
    sites = make_config(**model, engine="exact").graph.size
    precision = {"samples": SAMPLED_AMPLITUDES >> sites} if sites > 12 else {"dtype": "float64"}
    return mpisim.simulate(**model, **ON_ONE_CORE, engine="exact", **precision).table


def approximate_answer(method: str, seed: int, model: dict) -> Table:
    """A target may not use the exact engine here, which it would always choose on so few sites."""
    if method != "target":
        return mpisim.simulate(**model, **coarse_settings(method, seed, model), **ON_ONE_CORE).table
    goal = make_config(**model, target_error=TARGET, effort=EFFORT)
    approximate = [ladder for ladder in ladders(goal) if not ladder.is_exact]
    return Goal(goal, approximate).meet(lambda config: run_config(config, Cpu(), 1)).table


def judged(table: Table, exact: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The errors and the bars, on the layers where the bar is no tighter than the exact answer's own."""
    errors, bars = np.abs(table[name] - exact[name])[1:], table[f"{name}_error"][1:]
    can_be_judged = np.isfinite(errors) & (bars >= exact[f"{name}_error"][1:])
    return errors[can_be_judged], bars[can_be_judged]


def compare(methods: list[str], seed: int) -> Compared:
    warnings.simplefilter("ignore")
    model = drawn(seed)
    exact = exact_answer(model)
    tables = {method: approximate_answer(method, seed, model) for method in methods}
    found = {(method, name): judged(tables[method], exact, name) for method in methods for name in ("c", "expectation")}
    return {key: (errors, bars) for key, (errors, bars) in found.items() if len(errors)}


def statistics(runs: dict[int, tuple[np.ndarray, np.ndarray]]) -> dict:
    """Of the errors and bars of each seed. `width` is a run's largest bar over its largest error, in the median."""
    errors, bars = map(np.concatenate, zip(*runs.values()))
    worst, worst_seed = max(((error / bar).max(), seed) for seed, (error, bar) in runs.items())
    width = np.median([bar.max() / error.max() for error, bar in runs.values() if error.max() > MEASURABLE])
    counts = {"problems": len(runs), "layers": len(errors)}
    return counts | {"within": np.mean(errors <= bars), "worst": worst, "worst_seed": worst_seed, "width": width}


def report(half: str, methods: list[str]) -> None:
    seeds = range(FIRST_SEED[half], FIRST_SEED[half] + SMALL_PROBLEMS + LARGER_PROBLEMS)
    with ProcessPoolExecutor(THREADS) as pool:
        found = dict(zip(seeds, pool.map(partial(compare, methods), seeds)))
    for key in sorted({key for compared in found.values() for key in compared}):
        runs = {seed: compared[key] for seed, compared in found.items() if key in compared}
        show(half=half, method=key[0], quantity=key[1], **statistics(runs))


if __name__ == "__main__":
    _, cases = parse(__doc__, [*METHODS, "fixing"])
    chosen = [method for method in METHODS if method in cases] or list(METHODS)
    report("fixing" if "fixing" in cases and len(cases) <= len(METHODS) else "held-out", chosen)
