"""The bars of n(r,t) and C(r,t), against the exact engine, and what the analysis makes of them."""

from functools import cache

import numpy as np
import pytest

from mpisim import analysis, simulate
from mpisim.request.configure import make_config
from mpisim.run.methods import evolutions

MODELS = {
    "square": {"grid": "3x3", "dt": 0.15},
    "xxz ladder": {"grid": "2x4", "hamiltonian": "XX + YY + 0.5 ZZ", "dt": 0.06},
    "chain": {"grid": "1x8", "longitudinal_field": 0.8, "dt": 0.2},
}


@cache
def run_of(model, **method):
    return simulate(**MODELS[model], steps=10, device="cpu", **method)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["weight_corrected", "correlation"])
def test_a_networks_bars_hold(model, name):
    run, exact = run_of(model, chi=6), run_of(model, engine="exact")
    errors, bars = np.abs(run[name] - exact[name]), run[f"{name}_error"]
    known = np.isfinite(errors)
    assert errors[known].max() > 1e-3
    assert (errors <= bars + exact[f"{name}_error"])[known].mean() > 0.95
    assert (errors <= 3 * bars + exact[f"{name}_error"])[known].all()
    assert name == "correlation" or bars.max() < 8 * errors.max()


def test_the_bar_keeps_the_loops_bias_where_nothing_is_truncated():
    run = simulate("2x3", 64, steps=14, device="cpu")
    exact = simulate("2x3", engine="exact", steps=14, device="cpu")
    assert run["fidelity"][-1] > 1 - 1e-5
    errors = np.abs(run["weight_corrected"] - exact["weight"])[-1]
    assert errors.max() > 1e-3
    assert (errors <= run["weight_corrected_error"][-1]).all()


def test_sites_beyond_the_light_cone_have_no_more_than_rounding():
    run = simulate("1x21", 4, steps=3, longitudinal_field=0.8, dt=0.4, device="cpu")
    assert run["weight_corrected_error"][-1, 10] > 1e-3
    assert run["weight_corrected_error"][-1, 0] < 1e-5


def test_the_bar_covers_sites_ahead_of_a_front_that_truncation_has_slowed():
    model = {"grid": "1x9", "observable": "Z0", "longitudinal_field": 0.8, "dt": 0.25, "steps": 24, "device": "cpu"}
    run, exact = simulate(**model, chi=4), simulate(**model, engine="exact")
    errors = np.abs(run["weight_corrected"] - exact["weight"])
    assert errors[-1, -2] > 0.2
    assert (errors <= run["weight_corrected_error"] + 1e-3).all()


def test_the_bar_holds_on_an_xxz_chain_where_few_bonds_bear_the_whole_loss():
    model = {"grid": "1x8", "hamiltonian": "XX + YY + 0.5 ZZ", "observable": "Z0", "steps": 14, "device": "cpu"}
    run, exact = simulate(**model, chi=6), simulate(**model, engine="exact")
    errors, bars = np.abs(run["weight_corrected"] - exact["weight"]), run["weight_corrected_error"]
    assert errors.max() > 0.05
    assert (errors <= bars).mean() > 0.9
    assert (errors <= 2.5 * bars).all()


def test_a_network_that_cuts_every_gate_has_no_bar():
    assert np.isnan(run_of("xxz ladder", chi=2)["weight_corrected_error"]).all()


def test_the_state_beside_the_observable_does_not_sample_the_map_again():
    config = make_config(grid="1x13", engine="exact", state="+z", connected=True, weight_samples=1)
    assert [method.weight_samples for method in evolutions(config)] == [1, 0]


def test_random_states_have_a_bar_on_every_site():
    """At t = 0 only the observable's own site has a coefficient."""
    run = simulate("1x13", engine="exact", samples=1, steps=0, device="cpu")
    errors = np.abs(run["correlation"][0] - np.eye(13)[6])
    assert errors.max() > 3 * run["c_error"][0]
    assert (errors <= run["correlation_error"][0]).all()


@pytest.mark.parametrize("quantity", ["weight", "weight_corrected"])
def test_the_fronts_velocity_has_an_error_that_reaches_the_exact_one(quantity):
    found, exact = analysis.front([run_of("chain", chi=4), run_of("chain", engine="exact")], quantity)
    assert 1e-4 < abs(found["velocity"] - exact["velocity"]) < found["velocity_error"] < found["velocity"] / 2
    assert exact["velocity_error"] < 1e-3


@pytest.mark.parametrize("steps", [4, 8, 20])
def test_in_continuous_time_the_velocitys_error_covers_the_spacing_of_the_rows(steps):
    def front(steps):
        run = simulate("1x5", observable="Z0", total_time=2.4, steps=steps, target_error=1e-3, continuous=True)
        return analysis.front([run])[0]

    coarse, fine = front(steps), front(120)
    assert abs(coarse["velocity"] - fine["velocity"]) < coarse["velocity_error"]
    assert fine["velocity_error"] < 0.01


def test_the_figures_show_the_bars():
    run = run_of("square", chi=6)
    assert "its error bar" in [axes.get_ylabel() for axes in analysis.figure("lightcone", run).axes]
    drawn = analysis.figure("profile", run, times=[0.9]).axes[1].containers[0].lines[2][0].get_segments()
    expected = analysis.correlation_profile(run)["error"][6]
    np.testing.assert_allclose([np.ptp(segment[:, 1]) / 2 for segment in drawn], expected)


def test_without_the_correction_there_is_no_bar():
    run = run_of("chain", chi=4, measure="bethe")
    assert np.isnan(run["weight_corrected_error"]).all()
    assert np.isnan(analysis.front([run])[0]["velocity_error"])
    assert analysis.figure("lightcone", run).axes[0].get_title() == "t = 0.2"


@pytest.mark.parametrize("model", MODELS)
def test_the_pauli_engines_bar_holds_on_every_site(model):
    run, exact = run_of(model, threshold=4e-3), run_of(model, engine="exact")
    errors = np.abs(run["correlation"] - exact["correlation"])
    assert errors.max() > 1e-4
    assert (errors <= run["correlation_error"] + exact["correlation_error"]).mean() > 0.95


@pytest.mark.parametrize("observable", ["Y1", "0.6 Z0 Z1 - X2"])
def test_random_states_give_the_map_beyond_twelve_sites(device, observable):
    """The operator stays on the five joined sites, where the whole operator gives the map."""
    model = {"hamiltonian": "XX + 0.7 ZY + 0.9 Z", "observable": observable, "dt": 0.3, "steps": 2, "order": 1}
    loop = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)]
    exact = simulate(lattice=loop, **model, engine="exact", device="cpu")
    run = simulate(lattice=[*loop, (11, 12)], **model, engine="exact", samples=1, weight_samples=2, device=device)
    errors = np.abs(run["weight_corrected"][:, :5] - exact["weight"])
    assert (errors <= run["weight_corrected_error"][:, :5] + 1e-5).all()
    assert run["weight_corrected_error"].max() < 0.06 < exact["weight"][-1].min()
    assert not run["weight"][:, 5:].any()
