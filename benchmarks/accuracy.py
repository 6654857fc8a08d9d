"""How often c_error holds, against the exact engine, and what the default measurement costs."""

import runpy
from pathlib import Path

import numpy as np
from common import parse, show

import mpisim
from mpisim.analysis import figure

# None of these models took part in setting the constants of the rule for c.
MODELS = [
    ({"grid": "3x4", "site": "0,1", "field": -1.4, "steps": 24}, (6, 24)),
    ({"grid": "3x3", "site": "0,0", "coupling": 0.7, "dt": 0.15, "steps": 20}, (4, 32)),
    ({"grid": "2x5", "field": 2.0, "steps": 24}, (8,)),
    ({"grid": "4x3", "field": -0.7, "dt": 0.2, "steps": 14}, (12,)),
    ({"grid": "3x3", "observable": "X4 X5", "dephasing": 0.005, "steps": 20}, (10,)),
    ({"grid": "4x4", "site": "0,0", "field": 1.2, "dt": 0.125, "steps": 20}, (8, 20)),
    ({"grid": "3x6", "field": -0.8, "dt": 0.15, "steps": 16}, (16,)),
    ({"lattice": "honeycomb:2x2", "field": 1.3, "dt": 0.2, "steps": 16}, (8,)),
]


def coverage(device: str) -> None:
    for model, chis in MODELS:
        exact = mpisim.simulate(**model, engine="exact", device=device)
        for chi in chis:
            run = mpisim.simulate(**model, chi=chi, device=device)
            error, bar = np.abs(run["c"] - exact["c"])[1:], run["c_error"][1:]
            certain = np.maximum(0, error - 2 * exact["c_error"][1:])  # beyond the sampling error of the exact engine
            row = {"within": np.mean(certain <= bar), "worst_ratio": (certain / bar).max()}
            row["median_bar_over_error"] = np.median((bar / error)[certain > 1e-4]) if certain.max() > 1e-4 else np.nan
            row |= {"largest_error": error.max(), "bethe_error": np.abs(run["c_bethe"] - exact["c"]).max()}
            show(model=" ".join(f"{name}={value}" for name, value in model.items()), chi=chi, **row)


def reference(device: str) -> None:
    """Every estimator at χ=50 against the exact values that the tests hold. It draws accuracy-5x5.png."""
    known = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "known.py"))["EXACT_C"]
    for grid, layers in (("4x4", (14, 20)), ("5x5", (20, 30, 40))):
        run = mpisim.simulate(grid, 50, steps=layers[-1], device=device)
        exact = np.array(known[grid][: run.layers])
        for layer in layers:
            names = ("c", "c_error", "c_bethe", "c_boundary", "c_doubled_bp", "c_doubled")
            row = {"exact": exact[layer], **{name: run[name][layer] for name in names}}
            show(grid=grid, layer=layer, **row, largest_error_so_far=np.abs(run["c"] - exact)[: layer + 1].max())
    drawn = figure("correlation", run)
    drawn.axes[0].plot(run["time"], exact, "ko", markersize=2.5, label="exact")
    drawn.axes[0].set_ylim(1e-3, 1.2)
    drawn.legends.clear()
    drawn.axes[0].legend()
    drawn.savefig("accuracy-5x5.png", dpi=150)


def cost(device: str) -> None:
    for grid, chi, steps in (("4x4", 50, 20), ("5x5", 50, 40), ("7x7", 50, 25), ("4x4", 70, 20)):
        run = mpisim.simulate(grid, chi, steps=steps, device=device)
        evolve, measure = run["evolve_seconds"].sum(), run["measure_seconds"].sum()
        show(case=f"{grid} χ={chi}, {steps} layers", evolve_s=evolve, measure_s=measure, ratio=measure / evolve)


def main() -> None:
    cases = {"reference": reference, "coverage": coverage, "cost": cost}
    device, chosen = parse(__doc__, list(cases))
    for name in chosen:
        cases[name](device.kind)


if __name__ == "__main__":
    main()
