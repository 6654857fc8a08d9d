"""The linked engine: how often its bars hold on random quenches with exact answers, and the critical quench.

The rule was fixed on one set of problems. The held-out ones were drawn afterwards; a new rule needs new seeds.
"""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import THREADS, parse, show
from quench_problems import large_quench, quench, questions

import mpisim
from mpisim.request.configure import make_config

SEEDS = {"fixing": range(48), "held-out": range(1000, 1048)}
LARGE_PROBLEMS = 30
MEASURABLE = 1e-5  # a smaller error may be rounding, and says nothing of how tight a bar is
CRITICAL = {"grid": "11x11", "coupling": 1, "field": 3.044382, "dt": 0.04, "state": "+z"}

Compared = tuple[str, np.ndarray, np.ndarray]  # a quantity, with its errors and its bars


def compare(seed: int) -> list[Compared]:
    """One exact run gives every spin and the connected correlations of one site, and so those of its bonds."""
    warnings.simplefilter("ignore")
    model = quench(seed) | {"threads": 1, "device": "cpu"}
    asked = questions(seed, make_config(**quench(seed), engine="exact").graph)
    exact = mpisim.simulate(**model, observable=asked[0][0], connected=True, engine="exact", picture="schrodinger")
    found = []
    for number, (observable, sites) in enumerate(asked):
        try:
            run = mpisim.simulate(
                **model, observable=observable, box_sites=sites, connected=not number, engine="linked"
            )
        except mpisim.InputError:  # the boxes are too small for this observable
            continue
        expected = {"expectation": _expectation(exact, run.config.problem.terms), "connected": exact["connected"]}
        for name in ["expectation"] + ["connected"] * (not number):
            found.append((name, np.abs(run[name] - expected[name])[1:].ravel(), run[f"{name}_error"][1:].ravel()))
    return found


def compare_large(seed: int) -> list[Compared]:
    """No exact answer exists, so larger boxes stand in for it, at the layers where their own bar is small enough."""
    warnings.simplefilter("ignore")
    model, sizes = large_quench(seed)
    *runs, finest = (mpisim.simulate(**model, box_sites=n, engine="linked", threads=1, device="cpu") for n in sizes)
    found = []
    for run in runs:
        errors, bars = np.abs(run["expectation"] - finest["expectation"]), run["expectation_error"]
        is_known = finest["expectation_error"] < np.maximum(errors, 0.3 * bars)
        found.append(("large lattices", errors[is_known], bars[is_known]))
    return found


def _expectation(exact: mpisim.Run, terms: dict) -> np.ndarray:
    total = np.zeros(exact.layers)
    for string, weight in terms.items():
        value = np.prod([exact[f"spin_{'_xyz'[pauli]}"][:, site] for site, pauli in string], axis=0)
        if len(string) == 2:
            (other,) = {site for site, _ in string} - set(exact.config.problem.observable_sites)
            value += exact["connected"][:, other]
        total += weight * value
    return total


def report(half: str) -> None:
    """A bar of 1 or more reaches across the whole range and cannot fail, so `informative` leaves those out."""
    with ProcessPoolExecutor(THREADS) as pool:
        compared = [*zip(SEEDS[half], pool.map(compare, SEEDS[half]))]
        compared += zip(SEEDS[half], pool.map(compare_large, SEEDS[half][:LARGE_PROBLEMS]))
    found = [(seed, *one) for seed, own in compared for one in own]
    for name in ("expectation", "connected", "large lattices"):
        runs = [(seed, errors, bars + MEASURABLE) for seed, quantity, errors, bars in found if quantity == name]
        errors, bars = (np.concatenate([run[column] for run in runs]) for column in (1, 2))
        worst, worst_seed = max(((error / bar).max(initial=0), seed) for seed, error, bar in runs)
        telling = (bars < 1) & (errors > MEASURABLE)
        row = {"runs": len(runs), "values": len(errors), "within": np.mean(errors <= bars)}
        row |= {"informative": int(telling.sum()), "of_those_within": np.mean((errors <= bars)[telling])}
        row |= {"worst_error_over_bar": worst, "median_bar_over_error": np.median(bars[telling] / errors[telling])}
        widths = [bar.max() / error.max() for _, error, bar in runs if error.max(initial=0) > MEASURABLE]
        show(half=half, quantity=name, **row, worst_seed=worst_seed, width=np.median(widths))


def critical(device: str) -> None:
    methods = [{"engine": "linked", "box_sites": sites} for sites in (16, 20, 25)]
    for method in [*methods, {"target_error": 2e-3, "effort": "2m"}]:
        start = time.process_time()
        run = mpisim.simulate(**CRITICAL, steps=15, device=device, **method)
        values = {
            f"t={0.04 * n:.2f}": f"{run['expectation'][n]:.5f} ± {run['expectation_error'][n]:.1e}" for n in (9, 12, 15)
        }
        show(method=method.get("box_sites", "target"), **values, cpu_seconds=time.process_time() - start)


if __name__ == "__main__":
    chosen_device, cases = parse(__doc__, [*SEEDS, "critical"])
    for case in cases:
        critical(chosen_device.kind) if case == "critical" else report(case)
