"""Every engine against dense linear algebra, on the same small models."""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpisim import simulate
from mpisim.devices import Cpu
from mpisim.engines.team import Team
from mpisim.model.gates import Circuit, Noise, Rotation
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from mpisim.run.summary import warnings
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


@pytest.mark.parametrize("engine", ["exact", "parity", "dense"])
def test_weights_survive_noise_that_leaves_next_to_nothing(engine):
    run = simulate("1x5", 64, observable="X1", engine=engine, dephasing=0.45, steps=30)
    assert run["weight"][12, 0] == pytest.approx(0.4897, abs=1e-3)
    exact = simulate("1x5", observable="X1", engine="exact", dtype="float64", dephasing=0.45, steps=30)
    given = np.isfinite(run["weight"])
    assert given.all() or "lost in rounding" in warnings(run)
    np.testing.assert_allclose(run["weight"][given], exact["weight"][given], atol=2e-3)
