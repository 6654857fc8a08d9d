"""The estimators beside exact values, and what the default measurement costs."""

import runpy
from pathlib import Path

import numpy as np
from common import parse, show

import mpisim
from mpisim.analysis import figure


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
    for grid, chi, steps in (("4x4", 50, 15), ("5x5", 50, 40), ("7x7", 50, 25), ("4x4", 70, 20)):
        run = mpisim.simulate(grid, chi, steps=steps, device=device)
        evolve, measure = run["evolve_seconds"].sum(), run["measure_seconds"].sum()
        show(case=f"{grid} χ={chi}, {steps} layers", evolve_s=evolve, measure_s=measure, ratio=measure / evolve)


def main() -> None:
    cases = {"reference": reference, "cost": cost}
    device, chosen = parse(__doc__, list(cases))
    for name in chosen:
        cases[name](device.kind)


if __name__ == "__main__":
    main()
