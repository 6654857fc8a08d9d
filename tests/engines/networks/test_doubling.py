"""One evolution serves both halves of time doubling where the layer allows it."""

import pytest
from numpy.testing import assert_allclose

from mpisim import simulate
from mpisim.engines.networks.measure.doubled import doubling
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of

SMALL = {"field": 1.3, "dt": 0.1, "steps": 7, "chi": 32, "cutoff": 1e-7}


def evolutions(**settings):
    return len(doubling.half_circuits(doubling.half_settings(method_of(make_config(**settings)))))


@pytest.mark.parametrize("observable", ["Z2", "X2", "Y2", "X1 Y2", "Y1 Y2", "Z0 Y3"])
def test_the_conjugate_half_gives_the_exact_value_on_a_chain(observable):
    model = SMALL | {"grid": "1x5", "observable": observable}
    exact = simulate(grid="1x5", observable=observable, field=1.3, dt=0.1, steps=7, engine="exact")
    assert evolutions(**model) == 1
    assert_allclose(simulate(**model)["c_doubled"], exact["c"], atol=3e-4)  # the halves have a cutoff of their own


@pytest.mark.parametrize("lattice", ["square:3x3", "triangular:2x3"])
@pytest.mark.parametrize("observable", ["Z1", "Y1"])
def test_the_conjugate_half_is_the_one_that_runs_backward(lattice, observable, monkeypatch):
    model = SMALL | {"lattice": lattice, "observable": observable, "chi": 8}
    shared = simulate(**model)
    monkeypatch.setattr(doubling, "half_circuits", lambda half: [half.circuit, half.circuit.transposed])
    apart = simulate(**model)
    for name in ("c_doubled", "c_doubled_bp", "doubling_fidelity"):
        assert_allclose(shared[name], apart[name], atol=1e-5)


@pytest.mark.parametrize("settings", [{"order": 1}, {"longitudinal_field": 0.3}, {"depolarizing": 0.01}])
def test_other_layers_evolve_both_halves(settings):
    assert evolutions(grid="3x3", chi=8, **settings) == 2
