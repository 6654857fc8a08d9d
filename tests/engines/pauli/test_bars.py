"""The pauli engine's bars, where its tables all err alike."""

import numpy as np
import pytest

from mpisim import simulate

CASES = {
    "a schedule all but ends a term": {"field": 2, "dt": 0.2, "field_schedule": "exp(-(t/0.2)**8) + 1e-5"},
    "a loss too small for float32": {"longitudinal_field": 1e-5, "state": "+y", "dtype": "float64", "grid": "1x3"},
    "quarter turns drop the probe": {"field": np.pi / 4, "coupling": np.pi / 4 + 0.02, "dt": 1, "order": 1},
    "a state fills its table": {"picture": "schrodinger", "state": "bloch:-0.8/0.6/0", "dt": 0.26, "steps": 3},
}


@pytest.mark.filterwarnings("ignore::UserWarning")  # of the large time steps
@pytest.mark.parametrize("case", CASES)
def test_the_bar_holds(case):
    model = {"grid": "1x6", "steps": 6} | CASES[case]
    cap = {"max_terms": 200} if "picture" in model else {}
    run, exact = simulate(**model, **cap, threshold=2e-3), simulate(**model, engine="exact")
    for name in run.config.estimated:
        assert (np.abs(run[name] - exact[name]) <= run[f"{name}_error"]).all()


@pytest.mark.parametrize("threshold", [3.2e-3, 8e-4])
@pytest.mark.parametrize(("observable", "field"), [("mean XX", 1.56), ("mean Z", 0.3)])
def test_the_bar_of_a_sum_allows_for_what_returns_to_each_term(observable, field, threshold):
    model = {"lattice": "torus:3x3", "observable": observable, "field": field, "dt": 0.2, "steps": 18}
    run, exact = simulate(**model, threshold=threshold), simulate(**model, engine="exact")
    assert (np.abs(run["c"] - exact["c"]) <= 3 * run["c_error"] + 1e-6).all()
