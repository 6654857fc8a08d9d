"""How often the bars of n(r,t) and C(r,t) hold, against the exact engine's maps."""

import numpy as np
from common import parse, show

from mpisim import Run, simulate

CASES = {
    "4x4": {"grid": "4x4"},
    "3x5": {"grid": "3x5", "field": -2.0, "dt": 0.08},
    "honeycomb": {"lattice": "honeycomb:2x2", "dt": 0.15},
    "cylinder": {"lattice": "cylinder:4x4", "field": -0.7},
    "xxz-chain": {"grid": "1x12", "hamiltonian": "XX + YY + 0.7 ZZ", "observable": "Z1", "dt": 0.12},
}
STEPS = 16


def compare(name: str, run: Run, exact: Run) -> dict[str, float]:
    """The reference has a bar of its own. `within` counts the values whose bar is wider, and `worst` all of them."""
    errors, bars, own = np.abs(run[name] - exact[name]), run[f"{name}_error"], exact[f"{name}_error"]
    telling = bars > own
    found = {"values": telling.sum(), "within": (errors <= bars)[telling].mean()}
    return found | {"worst": np.nanmax(errors / (bars + own)), "bar_over_error": np.nanmax(bars) / np.nanmax(errors)}


def main() -> None:
    _, cases = parse(__doc__, list(CASES))
    for case in cases:
        model = CASES[case] | {"steps": STEPS}
        sites = simulate(**CASES[case], steps=0, chi=1).config.graph.size
        samples = {"samples": 2 ** (21 - sites), "weight_samples": 2 ** max(0, 18 - sites)} if sites > 12 else {}
        exact = simulate(**model, engine="exact", **samples)
        for chi in (8, 16):
            run = simulate(**model, chi=chi)
            for name in ("weight_corrected", "correlation"):
                show(case=case, chi=chi, quantity=name, **compare(name, run, exact))


if __name__ == "__main__":
    main()
