"""Networks after their fidelity is gone: reweighted truncation and the boundary MPS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import simulate
from mpisim.run.summary import warnings
from tests import known


@pytest.mark.parametrize(
    "model", [{"chi": 1, "steps": 12}, {"chi": 2, "steps": 80, "dt": 0.2}, {"chi": 1, "dt": "pi/8"}], ids=str
)
def test_the_error_bar_admits_it_when_the_fidelity_is_long_gone(model):
    run, exact = simulate("2x3", doubling_chi=3, **model), simulate("2x3", engine="exact", **model)
    assert run["fidelity"][-1] < 0.3
    assert np.isfinite(run["weight"]).all()
    assert (np.abs(run["c"] - exact["c"]) <= 3 * run["c_error"] + exact["c_error"]).all()


@pytest.mark.parametrize(("engine", "chi", "steps", "tolerance"), [("parity", 16, 30, 2e-3), ("dense", 8, 13, 4e-3)])
def test_reweighting_keeps_c_where_plain_truncation_loses_it(engine, chi, steps, tolerance):
    run = simulate("5x5", chi, steps=steps, reweight=0.15, engine=engine, boundary_dim=8)
    error = np.abs(run["c"] - known.LATE_C["5x5"][: steps + 1])
    assert error.max() < tolerance
    assert (error < run["c_error"] + 3e-4).all()
    assert np.abs(run["correlation"][:, 12] - run["c"]).max() < 1e-2


def test_a_boundary_that_has_not_converged_is_reported(monkeypatch):
    monkeypatch.setattr("mpisim.engines.networks.measure.pinned.contraction._EXACT_FLOPS", 0)
    assert "boundary not converged" in warnings(simulate("3x3", 8, steps=8, dt=0.25, reweight=0.15, boundary_dim=2))


@pytest.mark.parametrize(
    "model", [{"grid": "3x3"}, {"grid": "3x4", "site": "0,1"}, {"lattice": "honeycomb:1x2"}], ids=str
)
def test_boundaries_give_the_exact_correlation_and_energy(monkeypatch, model):
    monkeypatch.setattr("mpisim.engines.networks.measure.pinned.contraction._EXACT_FLOPS", 0)
    run, exact = (simulate(**model, chi=16, steps=4, dt=0.15, engine=engine) for engine in ("parity", "pauli"))
    assert abs(exact["energy_density"][-1]).min() < 0.01 < np.sort(exact["correlation"][-1])[-2]
    for name in ("correlation", "energy_density"):
        assert_allclose(run[name], exact[name], atol=1e-3)
