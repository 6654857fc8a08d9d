"""How often each method's error bars hold, and how tight they are, on random problems with exact answers.

The rules were fixed on one half, which the case `fixing` selects. Without it the other half is reported, which was
drawn afterwards. A new rule needs new seeds.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from common import THREADS, parse, show
from problems import coarse_network, larger_problem, problem, unusual_problem

import mpisim
from mpisim.common.quantities import Table
from mpisim.devices import Cpu
from mpisim.refine.goal import Goal
from mpisim.refine.ladders import ladders
from mpisim.request.configure import make_config
from mpisim.run.loop import run_config

METHODS = ("pauli", "plain", "reweighted", "target")
QUANTITIES = ("c", "expectation")
FIRST_SEED = {"fixing": 0, "held-out": 12000}
KINDS = 80 * [problem] + 40 * [larger_problem] + 40 * [unusual_problem]  # one for each seed of a half
SAMPLED_AMPLITUDES = 2**22  # of all random states together, which then give C(t) to 5e-4
THRESHOLDS = (6.4e-3, 3.2e-3, 1.6e-3, 8e-4)
TARGET, EFFORT = 1e-2, "3s"
MEASURABLE = 1e-5  # a smaller error is rounding, and says nothing of how tight a bar is
ON_ONE_CORE = {"threads": 1, "device": "cpu"}


class Judged(NamedTuple):
    """One quantity of one run, on the layers where its bar is no tighter than the exact answer's own."""

    method: str
    quantity: str
    seed: int
    errors: np.ndarray
    bars: np.ndarray


def drawn(seed: int) -> dict:
    return KINDS[seed % 1000](seed)


def exact_answer(model: dict) -> Table:
    sites = make_config(**model, engine="exact").graph.size
    precision = {"samples": SAMPLED_AMPLITUDES >> sites} if sites > 12 else {"dtype": "float64"}
    return mpisim.simulate(**model, **ON_ONE_CORE, engine="exact", **precision).table


def approximate_answers(method: str, seed: int, model: dict) -> list[Table]:
    """A target may not use the exact engine here, which it would always choose on so few sites."""
    if method == "target":
        goal = make_config(**model, target_error=TARGET, effort=EFFORT)
        approximate = [ladder for ladder in ladders(goal) if not ladder.is_exact]
        return [Goal(goal, approximate).meet(lambda config: run_config(config, Cpu(), 1)).table]
    if method == "pauli":
        return [mpisim.simulate(**model, threshold=threshold, **ON_ONE_CORE).table for threshold in THRESHOLDS]
    return [mpisim.simulate(**model, **coarse_network(method, seed, model), **ON_ONE_CORE).table]


def compare(methods: list[str], seed: int) -> list[Judged]:
    warnings.simplefilter("ignore")
    return judged(drawn(seed), methods, seed)


def judged(model: dict, methods: list[str], seed: int) -> list[Judged]:
    exact, found = exact_answer(model), []
    for method in methods:
        for table, name in product(approximate_answers(method, seed, model), QUANTITIES):
            errors, bars = np.abs(table[name] - exact[name])[1:], table[f"{name}_error"][1:]
            can_be_judged = np.isfinite(errors) & (bars >= exact[f"{name}_error"][1:])
            if can_be_judged.any():
                found.append(Judged(method, name, seed, errors[can_be_judged], bars[can_be_judged]))
    return found


def statistics(runs: list[Judged]) -> dict:
    """`worst` is the largest error/bar. `width` is a run's largest bar over its largest error, in the median."""
    ratios = np.concatenate([run.errors / run.bars for run in runs])
    worst_seed = max(runs, key=lambda run: (run.errors / run.bars).max()).seed
    width = np.median([run.bars.max() / run.errors.max() for run in runs if run.errors.max() > MEASURABLE])
    counts = {"runs": len(runs), "layers": len(ratios)}
    return counts | {"within": np.mean(ratios <= 1), "worst": ratios.max(), "worst_seed": worst_seed, "width": width}


def report(half: str, methods: list[str]) -> None:
    seeds = range(FIRST_SEED[half], FIRST_SEED[half] + len(KINDS))
    with ProcessPoolExecutor(THREADS) as pool:
        found = [run for runs in pool.map(partial(compare, methods), seeds) for run in runs]
    for method, name in product(methods, QUANTITIES):
        runs = [run for run in found if (run.method, run.quantity) == (method, name)]
        show(half=half, method=method, quantity=name, **statistics(runs))


if __name__ == "__main__":
    _, cases = parse(__doc__, [*METHODS, "fixing"])
    chosen = [method for method in METHODS if method in cases] or list(METHODS)
    report("fixing" if "fixing" in sys.argv else "held-out", chosen)
