"""The two network engines: their gates, gauge, symmetries and truncation."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import simulate
from mpisim.devices import Cpu, open_device
from mpisim.engines.networks.bonds import truncate
from mpisim.engines.networks.dense.engine import DenseEngine
from mpisim.engines.networks.kinds import engine_class
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.model.fusion import Block
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from tests import known
from tests.helpers import assert_same_numbers


@pytest.mark.parametrize("grid", ["3x3", "4x4"])
def test_early_layers_are_exact(grid):
    run = simulate(grid, 32, steps=6, measure="bethe")
    assert_allclose(run["c_bethe"], known.EXACT_C[grid][:7], atol=1e-5)
    assert (run["c"] == run["c_bethe"]).all()
    assert np.isnan(run["c_error"]).all()
    for layer in (1, 5) if grid == "3x3" else ():
        assert_allclose(run["weight"][layer, [0, 1, 4]], known.EXACT_WEIGHT_3X3[layer], atol=1e-4)


@pytest.mark.parametrize("model", [{"grid": "3x3"}, {"grid": "3x4"}, {"grid": "3x3", "observable": "X1 X7"}], ids=str)
def test_symmetry_changes_nothing(model):
    on, off = (simulate(**model, chi=8, steps=8, dt=0.15, dtype="float64", symmetry=flag) for flag in (True, False))
    assert len(method_of(on.config).orbits.sites) < len(method_of(off.config).orbits.sites)
    for name in ("c", "c_bethe", "weight", "weight_corrected", "gate_err", "bethe_norm", "saturation"):
        assert_allclose(on[name], off[name], atol=2e-6, err_msg=name)


def test_weights_are_fourfold_symmetric_without_being_told():
    weights = simulate("5x5", 8, steps=9, symmetry=False, measure="bethe")["weight"].reshape(-1, 5, 5)
    assert_allclose(weights, np.rot90(weights, axes=(1, 2)), atol=1e-5)


def test_the_numbers_do_not_depend_on_the_threads():
    runs = [simulate("3x3", 40, steps=4, dt=0.4, threads=threads, device="cpu") for threads in (1, 3)]
    assert runs[0]["max_bond"][-1] > 36
    assert_same_numbers(runs[:1], runs[1:])


def test_dense_and_parity_and_both_qr_modes_agree_before_truncation():
    common = {"grid": "3x3", "chi": 32, "steps": 4, "dtype": "float64", "measure": "bethe", "site": "0,1"}
    parity = simulate(**common)
    householder = simulate(**common, engine="dense", qr="householder")
    adaptive = simulate(**common, engine="dense", qr_min_columns=0, qr_min_aspect=1)
    assert householder["qr_cholesky"].sum() == 0
    assert adaptive["qr_cholesky"].sum() > 0
    assert adaptive["qr_fallbacks"].sum() > 0  # early tensors are rank deficient
    for run in (householder, adaptive):
        assert_allclose(run["c_bethe"], parity["c_bethe"], atol=1e-8)
        assert_allclose(run["weight"], parity["weight"], atol=1e-8)


@pytest.mark.parametrize("qr", ["householder", "adaptive", "gram"])
def test_dense_engine_takes_random_orthogonal_gates(device, qr):
    config = make_config(grid="2x2", chi=256, engine="dense", dtype="float64", qr=qr, qr_min_columns=0, qr_min_aspect=0)
    random, chosen = np.random.default_rng(1), open_device(device)
    exact = reduce(np.multiply.outer, np.eye(4)[[3, 0, 0, 0]])
    with chosen.working(1):
        engine = DenseEngine(method_of(config), chosen)
        engine._add_sites(2)
        for a, b in [*config.graph.edges, (0, 1)]:
            one, two = (np.linalg.qr(random.standard_normal((size, size)))[0] for size in (4, 16))
            engine.state.transform(a, one)
            engine.apply_blocks([Block((a, b), two)], {(a, b): config.chi})
            exact = np.moveaxis(np.tensordot(one, exact, (1, a)), 0, a)
            exact = np.moveaxis(np.tensordot(two.reshape(4, 4, 4, 4), exact, ((2, 3), (a, b))), (0, 1), (a, b))
        tensors = [chosen.to_host(tensor) for _, tensor in sorted(engine.state.tensors.items())]
    assert_allclose(np.einsum("pab,qac,rbd,scd->pqrs", *tensors, optimize=True), exact, atol=1e-9)


def test_noise_stays_apart_from_truncation():
    exact, run = (
        simulate("1x5", chi, steps=10, depolarizing=0.03, engine=e) for chi, e in ((1, "exact"), (64, "parity"))
    )
    assert_allclose(run["noise_norm"], exact["noise_norm"], atol=1e-4)
    assert run["noise_norm"][-1] < 0.7 < 0.9999 < run["fidelity"][-1]
    truncated = simulate("3x3", 2, steps=10, measure="bethe")
    assert truncated["fidelity"][-1] < 0.9 < truncated["noise_norm"][-1] == 1


def test_the_bethe_norm_shows_a_lost_gauge():
    engine = ParityEngine(method_of(make_config(grid="3x3", chi=16, dt=0.2)), Cpu())
    for _ in range(3):
        engine.step()
    assert engine.observe()["bethe_norm"] == pytest.approx(1, abs=1e-4)
    for bond in engine.bonds.values():
        bond.weights[0] /= 2
    assert engine.observe()["norm_exploded"] == 1


def test_a_degenerate_multiplet_is_dropped_whole():
    kept, (lost, _) = truncate(np.array([0.5, 1.0, 0.5, 0.1]), 2, 0.0, "float64")
    assert (kept.tolist(), lost) == ([1], pytest.approx(0.51 / 1.51))
    assert len(truncate(np.ones(4), 2, 0.0, "float64")[0]) == 2


def test_the_svd_has_a_second_driver(monkeypatch):
    expected = simulate("2x3", 8, steps=5, device="cpu")

    def fail(*arguments, **keywords):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    assert_allclose(simulate("2x3", 8, steps=5, device="cpu")["c"], expected["c"], atol=1e-5)


@pytest.mark.parametrize("engine", ["parity", "dense"])
def test_only_the_light_cone_is_held_and_the_rest_changes_nothing(engine):
    config = make_config(grid="41x41", chi=4, steps=9, engine=engine)
    running = engine_class(method_of(config))(method_of(config), Cpu())
    running.step()
    running.step()
    assert len(running.bp_network().orbits.lattice.sites) == 13
    assert sum(name.startswith("site/") for name, _ in running.save()) < 100
    large, small = (simulate(grid, 4, steps=3, engine=engine, state="+z") for grid in ("41x41", "7x7"))
    for name in ("c", "c_bethe", "c_doubled", "expectation", "energy_drift"):
        np.testing.assert_allclose(large[name], small[name], atol=1e-5)
    np.testing.assert_allclose(large["weight"].sum(axis=1), small["weight"].sum(axis=1), atol=1e-4)
