"""How often the bars of n(r,t) and C(r,t) hold, on lattices that had no part in choosing their rules."""

import numpy as np
from common import parse, show

from mpisim import simulate

CASES = {
    "4x4": {"grid": "4x4"},
    "3x5": {"grid": "3x5", "field": -2.0, "dt": 0.08},
    "honeycomb": {"lattice": "honeycomb:2x2", "dt": 0.15},
    "cylinder": {"lattice": "cylinder:4x4", "field": -0.7},
    "3x6": {"grid": "3x6", "disorder": 1.0},
}
STEPS = 16


def compare(name: str, run, exact) -> dict[str, float]:
    """The reference has a sampling error of its own, so only larger errors are counted."""
    errors, bars = np.abs(run[name] - exact[name]), run[f"{name}_error"]
    counted = np.isfinite(errors) & (errors > exact[f"{name}_error"] / 2)
    within = errors <= np.hypot(bars, exact[f"{name}_error"] / 2)
    return {
        "values": counted.sum(),
        "within": within[counted].mean(),
        "bar_over_error": np.nanmax(bars) / np.nanmax(errors),
    }


def main() -> None:
    _, cases = parse(__doc__, list(CASES))
    for case in cases:
        model = CASES[case] | {"steps": STEPS}
        sites = simulate(**CASES[case], steps=0, chi=1).config.graph.size
        exact = simulate(**model, engine="exact", samples=2 ** (22 - sites), weight_samples=2 ** max(0, 18 - sites))
        for chi in (8, 16):
            run = simulate(**model, chi=chi)
            for name in ("weight_corrected", "correlation"):
                show(case=case, chi=chi, quantity=name, **compare(name, run, exact))


if __name__ == "__main__":
    main()
