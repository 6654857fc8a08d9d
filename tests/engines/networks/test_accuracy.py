"""The estimators and the error bar against exact values. benchmarks/calibration.py tries many more models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import open_results, simulate
from mpisim.analysis import multi_product
from mpisim.devices import Cpu
from mpisim.engines.networks.measure.pinned.boundary import boundary_mps
from mpisim.engines.networks.measure.pinned.compress import Compressed, assemble
from mpisim.engines.networks.measure.pinned.contraction import Contraction
from mpisim.engines.networks.measure.pinned.pairwise import contract_exactly, plan_contraction
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from tests import known
from tests.helpers import ROOT, sweep


@pytest.mark.parametrize("grid", ["4x4", "5x5"])
def test_chi_50_gives_the_papers_bethe_values(grid):
    run = simulate(grid, 50, steps=20, measure="bethe")
    for layer, value in known.BETHE_CHI_50[grid].items():
        assert run["c_bethe"][layer] == pytest.approx(value, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("grid", "site", "chi"), known.BETHE_IN_THE_LOGS)
def test_the_values_in_the_logs_of_the_papers_program(grid, site, chi):
    run = simulate(grid, chi, site=site, steps=20, measure="bethe", device="cpu")
    for layer, value in known.BETHE_IN_THE_LOGS[grid, site, chi].items():
        assert run["c_bethe"][layer] == pytest.approx(value, abs=5e-5)


def test_the_best_estimate_follows_the_true_c_where_the_bethe_value_has_lost_it(monkeypatch):
    monkeypatch.setattr(
        "mpisim.engines.networks.measure.measured.coefficients", lambda *_: Contraction()
    )  # C(r,t) only takes time
    monkeypatch.setattr("mpisim.engines.networks.measure.measured.corrected_weights", lambda operator, weights: weights)
    run = simulate("5x5", 24, steps=40, boundary_dim=8)
    error = np.abs(run["c"] - known.EXACT_C["5x5"][:41])
    assert abs(run["c_bethe"][40] - known.EXACT_C["5x5"][40]) > 1e-2
    assert error[:31].max() <= 2e-3
    assert error.max() <= 3e-3
    assert (error <= run["c_error"] + 3e-4).all()


@pytest.mark.parametrize(
    "model",
    [
        {"grid": "3x3", "site": "0,1", "field": -1.7, "chi": 6, "dt": 0.15},
        {"grid": "2x4", "field": 0.6, "chi": 10, "dt": 0.25},
        {"lattice": "honeycomb:1x1", "chi": 4, "dt": 0.3, "dephasing": 0.01},
    ],
    ids=str,
)
def test_the_error_bar_holds_and_is_not_idle(model):
    run, exact = simulate(**model, steps=11), simulate(**model, steps=11, engine="exact", dtype="float64")
    error, bar = np.abs(run["c"] - exact["c"])[1:], run["c_error"][1:]
    assert np.mean(error <= bar) >= 0.9
    assert (error <= 3 * bar).all()
    assert np.median((bar / error)[error > 1e-4]) <= 10


def test_plaquettes_mend_the_weights():
    run = simulate("3x3", 32, steps=10)
    assert np.abs(run["weight"][10, [0, 1, 4]] - known.EXACT_WEIGHT_3X3[10]).max() > 1e-2
    assert_allclose(run["weight_corrected"][10, [0, 1, 4]], known.EXACT_WEIGHT_3X3[10], atol=1e-3)


@pytest.mark.parametrize("lattice", ["square:3x3", "square:4x3", "honeycomb:2x2", "heavy-hex:1x2"])
def test_boundary_mps_and_compression_converge_to_the_exact_contraction(lattice):
    config, cpu = make_config(lattice=lattice, chi=5, steps=7, dt=0.3, dtype="float64"), Cpu()
    engine = ParityEngine(method_of(config), cpu)
    for _ in range(config.steps):
        engine.step()
    network = assemble(engine.pinned(engine.initial_pin))
    plan = plan_contraction(network.orbits, {end: len(w) for end, w in network.weights.items()}, 1e9)
    exact = contract_exactly(network, plan)
    assert boundary_mps(network, 125) == pytest.approx(exact, rel=1e-8)
    (compressed,) = Compressed([engine.pinned(engine.initial_pin)], 5).on_states(5)
    assert boundary_mps(compressed, 125) == pytest.approx(exact, rel=1e-6)


def test_time_doubling_is_exact_on_one_plaquette_with_noise_and_first_order():
    model = {"grid": "2x2", "steps": 5, "order": 1, "observable": "X0 Y1", "depolarizing": 0.02}
    assert_allclose(simulate(**model, chi=24)["c_doubled"], simulate(**model, engine="exact")["c"], atol=1e-4)


def test_kicked_ising_on_127_qubits(here):
    assert sweep(f"{ROOT}/launch/kicked-ising.toml --output kicked.h5 --measure bethe") == 0
    found = {round(-2 * run.config.field / np.pi, 9): run["expectation"][-1] for run in open_results("kicked.h5")}
    assert found == pytest.approx(known.KICKED_ISING, abs=1e-4)


def test_multi_product_formula_reaches_continuous_time(here):
    assert sweep(f"{ROOT}/launch/multi-product.toml --output mpf.h5") == 0
    (row,) = multi_product(open_results("mpf.h5"))
    assert row["coefficients"] == pytest.approx([1 / 45, -4 / 9, 64 / 45])
    assert abs(row["c"] - known.CONTINUOUS_TIME_3X3_AT_1) < min(1e-4, row["c_error"] + row["residual"])
    assert row["trotter_errors"][-1] == pytest.approx(-1.05e-3, abs=1e-4)


def test_the_bar_of_a_sum_allows_for_the_loss_of_its_conserved_part():
    model = {"lattice": "cubic:2x2x2", "observable": "mean XX", "field": 1.19, "steps": 14}
    run, exact = simulate(**model, chi=8), simulate(**model, engine="exact")
    assert (np.abs(run["c"] - exact["c"]) <= 2.5 * run["c_error"] + 1e-6).all()
