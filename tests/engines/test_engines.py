"""The engines against dense linear algebra, published values, symmetries and each other."""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpisim import simulate
from mpisim.devices import Cpu, open_device
from mpisim.engines.networks.bonds import truncate
from mpisim.engines.networks.dense.engine import DenseEngine
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.engines.team import Team
from mpisim.model.fusion import Block
from mpisim.model.gates import Circuit, Noise, Rotation
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from tests import known
from tests.helpers import assert_same_numbers
from tests.linear_algebra import PAULI, evolve, exp_i, string

GRAPHS = {
    "star": "0 1\n0 2 0.4\n0 3\n3 4 -1.3",
    "triangle": "0 1 0.7\n1 2\n0 2 -0.4\n2 3",
    "square": "0 1\n1 2\n2 3 0.5\n0 3",
    "pieces": "0 1\n3 4",
}
UNTRUNCATED = {"chi": 256, "threshold": 1e-12, "dtype": "float64", "dt": 0.23, "field": 0.8, "steps": 3}


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")
    for name, text in GRAPHS.items():
        (folder / name).write_text(text)
    return {name: str(folder / name) for name in GRAPHS}


def assert_exact(run, tolerance=2e-7):
    exact = evolve(run.config)
    assert_allclose(run["c"], exact["c"], atol=tolerance)
    if run.config.state:
        assert_allclose(run["expectation"], exact["expectation"], atol=tolerance)
    for name in ("correlation", "energy_drift"):
        assert_allclose(run[name], exact[name], atol=5 * tolerance, err_msg=name)
    if run.config.engine == "pauli" or run.config.reweight < 1:
        assert np.isnan(run["weight"]).all()
    elif not run.config.graph.has_loops or run.config.engine == "exact":
        assert_allclose(run["weight"], exact["weight"], atol=tolerance)


@pytest.mark.parametrize("engine", ["parity", "dense", "pauli", "exact"])
@pytest.mark.parametrize(
    ("graph", "model"),
    [
        ("star", {"observable": "Y0 Z3", "state": "+x", "depolarizing": 0.07, "dephasing": 0.04}),
        ("triangle", {"observable": "Y1", "state": "-y", "order": 1, "dephasing": 0.1}),
        ("square", {"observable": "X0 Y1 Z2", "state": "+z", "order": 1}),
        ("pieces", {"observable": "X0 Y2 Y4", "state": "+y"}),
    ],
)
def test_matches_linear_algebra_on_every_device(graphs, device, engine, graph, model):
    assert_exact(simulate(lattice=graphs[graph], engine=engine, device=device, **UNTRUNCATED, **model))


@settings(max_examples=50)
@given(
    graph=st.sampled_from(["star", "triangle", "square"]),
    letters=st.sampled_from(["Z", "IX", "IIY", "XX"])
    | st.text("IXYZ", max_size=4).filter(lambda text: text.strip("I")),
    model=st.fixed_dictionaries(
        {
            "engine": st.sampled_from(["parity", "dense", "pauli"]),
            "reweight": st.sampled_from([1, 0.3]),
            "state": st.sampled_from(["+x", "-x", "+y", "-y", "+z", "-z"]),
            "order": st.sampled_from([1, 2]),
            "coupling": st.floats(-2, 2).map(lambda value: round(value, 3)),
            "field": st.floats(-2, 2).map(lambda value: round(value, 3)),
            "depolarizing": st.sampled_from([0, 0.1]),
            "dephasing": st.sampled_from([0, 0.2]),
        }
    ),
)
def test_any_small_model_matches_linear_algebra(graphs, graph, letters, model):
    observable = " ".join(f"{letter}{site}" for site, letter in enumerate(letters))
    assert_exact(simulate(lattice=graphs[graph], observable=observable, **{**UNTRUNCATED, "steps": 2, **model}))


@pytest.mark.parametrize("engine", ["auto", "exact"])
def test_longitudinal_field(engine):
    run = simulate("2x2", engine=engine, longitudinal_field=0.6, state="+y", **UNTRUNCATED)
    assert run.config.engine != "parity"
    assert_exact(run)


@pytest.mark.parametrize("engine", ["parity", "dense", "pauli"])
@pytest.mark.parametrize(
    "model",
    [
        {"grid": "1x1"},
        {"grid": "1x1", "observable": "X0", "dephasing": 0.1},
        {"grid": "1x2"},
        {"grid": "6x1", "site": "1,0", "steps": 12},
        {"coupling": 0, "chi": 1},
        {"field": 0},
        {"dt": 0},
        {"dt": -0.2},
        {"steps": 0},
        {"dt": 1, "coupling": "pi/4", "field": "pi/4", "steps": 8},
        {"dt": 1, "coupling": "pi/4", "field": "pi/2", "steps": 6},
        {"dt": 1, "coupling": "pi/8", "field": "pi/4", "steps": 3},
    ],
    ids=str,
)
def test_edge_cases(engine, model):
    assert_exact(
        simulate(engine=engine, threshold=1e-9, **{"grid": "2x3", "chi": 64, "steps": 4, "state": "+z", **model}), 2e-5
    )


@pytest.mark.parametrize(
    "model", [{"chi": 1, "steps": 12}, {"chi": 2, "steps": 80, "dt": 0.2}, {"chi": 1, "dt": "pi/8"}], ids=str
)
def test_the_error_bar_admits_it_when_the_fidelity_is_long_gone(model):
    run, exact = simulate("2x3", doubling_chi=3, **model), simulate("2x3", engine="exact", **model)
    assert run["fidelity"][-1] < 0.3
    assert np.isfinite(run["weight"]).all()
    assert (np.abs(run["c"] - exact["c"]) <= 3 * run["c_error"] + exact["c_error"]).all()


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


def gates_on(graph):
    pauli, angle = st.integers(1, 3), st.floats(-4, 4) | st.sampled_from([np.pi / 2, -np.pi, np.pi / 4])
    one = st.tuples(st.tuples(st.integers(0, graph.size - 1), pauli))
    two = st.builds(lambda edge, *letters: tuple(zip(edge, letters)), st.sampled_from(graph.edges), pauli, pauli)
    gate = st.builds(Rotation, two | one, angle) | st.builds(Noise, one, st.floats(0.5, 0.99))
    return st.lists(gate, min_size=1, max_size=12)


CHAIN = {"grid": "1x4", "observable": "Y1 Z2", "chi": 256, "dtype": "float64", "steps": 2, "state": "+y"}


@pytest.mark.parametrize("engine", ["dense", "pauli", "exact"])
@given(gates=gates_on(make_config(**CHAIN).graph))
def test_any_list_of_gates_matches_linear_algebra(engine, gates):
    config = make_config(**CHAIN, engine=engine, measure="bethe", threshold=1e-12)
    start = operator = string(4, {1: "Y", 2: "Z"})
    problem = replace(config.problem)
    vars(problem)["circuit"] = Circuit(tuple(gates))
    running = replace(method_of(config), problem=problem).start(Team(Cpu()))
    for _, gate in product(range(2), gates):
        generator = string(4, {site: "IXYZ"[pauli] for site, pauli in gate.paulis})
        if isinstance(gate, Noise):
            operator = ((1 + gate.factor) * operator + (1 - gate.factor) * generator @ operator @ generator) / 2
        else:
            unitary = exp_i(gate.angle / 2 * generator)
            operator = unitary.conj().T @ operator @ unitary
    running.step()
    running.step()
    values = running.observe()
    density = reduce(np.kron, [(PAULI["I"] + PAULI["Y"]) / 2] * 4)
    assert values["expectation"] == pytest.approx(np.trace(density @ operator).real, abs=1e-7)
    if engine != "dense":
        assert values["c"] == pytest.approx(np.trace(start @ operator).real / 16, abs=1e-7)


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
