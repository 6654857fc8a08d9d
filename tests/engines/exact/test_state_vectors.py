"""Random state vectors against exact traces, and against a network on a chain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import simulate
from tests import known


def test_state_vectors_give_the_trace_within_their_error():
    run = simulate("4x4", engine="exact", steps=10, samples=16)
    deviation = np.abs(run["c"] - known.EXACT_C["4x4"][:11])
    assert (deviation <= 3 * run["c_error"] + 1e-6).all()
    assert (deviation / run["c_error"].clip(1e-9)).max() > 0.1


@pytest.mark.parametrize(("observable", "order", "state"), [("Y3 Z5", 2, "+x"), ("X0 Y12", 1, "-y"), ("Z6", 2, "+x")])
def test_state_vectors_agree_with_the_network_on_a_chain(device, observable, order, state):
    model = {"grid": "1x13", "observable": observable, "order": order, "state": state, "steps": 3, "dt": 0.3}
    vectors, network = simulate(**model, engine="exact", samples=4, device=device), simulate(**model, chi=64)
    assert_allclose(vectors["expectation"], network["expectation"], atol=1e-5)
    assert (np.abs(vectors["c"] - network["c"]) <= 4 * vectors["c_error"] + 1e-5).all()


@pytest.mark.parametrize("model", [{"observable": "Z6"}, {"observable": "Y5"}, {"observable": "X4 X5"}], ids=str)
def test_state_vectors_give_the_correlation_and_energy(device, model):
    model = model | {"grid": "1x13", "order": 1, "steps": 3, "dt": 0.3, "longitudinal_field": 0.4}
    vectors, network = simulate(**model, engine="exact", samples=16, device=device), simulate(**model, chi=64)
    for name in ("correlation", "energy_density", "energy_drift"):
        assert_allclose(vectors[name], network[name], atol=0.025)
