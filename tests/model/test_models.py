"""Any Hamiltonian, schedule, sum and state, against dense linear algebra."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpisim import InputError, analysis, open_results, simulate
from mpisim.cli import main as mpisim
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from tests.helpers import sweep
from tests.linear_algebra import PAULI, exp_i, string

EXACTLY = {"chi": 256, "threshold": 1e-12, "dtype": "float64"}
ENGINES = ["auto", "dense", "pauli", "exact"]
BONDS = [[(0, 1), (2, 3)], [(0, 2), (1, 3)]]  # of 2x2, by colour
KINDS = ["XX", "YY", "ZZ", "XY", "YX", "XZ", "ZX", "YZ", "ZY"]

weights = st.floats(0.1, 1.5).map(lambda w: round(w, 2)) | st.sampled_from([-1, -0.4])
strings = st.text("IXYZ", min_size=4, max_size=4).filter(lambda text: text != "IIII")
directions = st.sampled_from([(0, 0, 1), (-1, 0, 0), (0.6, 0, -0.8), (0.36, 0.48, 0.8)])


def trotter_step(terms, dt, order, on_bonds, on_sites):
    """As docs/models.md states it."""
    groups = [sum(on_sites * terms[p] * string(4, {s: p}) for s in range(4)) for p in "ZYX" if p in terms]
    for colour in BONDS:
        for kind in (kind for kind in KINDS if kind in terms):
            groups.append(sum(on_bonds * terms[kind] * string(4, dict(zip(bond, kind))) for bond in colour))
    if order == 2:
        return reduce(np.matmul, [exp_i(-dt / 2 * group) for group in (*groups, *reversed(groups))])
    return reduce(np.matmul, [exp_i(-dt * group) for group in reversed(groups)])


@settings(max_examples=50)
@given(
    terms=st.dictionaries(st.sampled_from([*"XYZ", *KINDS]), weights, min_size=1, max_size=4)
    | st.just({"XX": -1, "Z": 0.7}),
    observable=st.dictionaries(strings | st.sampled_from(["ZIII", "XIII", "IIIZ"]), weights, min_size=1, max_size=3),
    state=st.lists(directions, min_size=4, max_size=4),
    is_scheduled=st.booleans(),
    method=st.fixed_dictionaries(
        {
            "engine": st.sampled_from(ENGINES),
            "picture": st.sampled_from(["heisenberg", "schrodinger"]),
            "order": st.sampled_from([1, 2]),
            "reweight": st.sampled_from([1, 0.4]),
        }
    ),
)
def test_any_hamiltonian_schedule_sum_and_state(terms, observable, state, is_scheduled, method):
    model = {"hamiltonian": " ".join(f"{w:+} {letters}" for letters, w in terms.items()), "state": state, "dt": 0.3}
    model["observable"] = " ".join(f"{w:+} " + " ".join(map("{}{}".format, s, range(4))) for s, w in observable.items())
    model |= {"coupling_schedule": "1 - t", "field_schedule": "cos(3*t)"} if is_scheduled else {}
    run = simulate("2x2", steps=2, **model, **method, **EXACTLY)

    start = sum(weight * string(4, dict(enumerate(letters))) for letters, weight in observable.items())
    spins = [(PAULI["I"] + sum(v * PAULI[p] for v, p in zip(spin, "XYZ"))) / 2 for spin in state]
    unitary = np.eye(16)
    for layer in range(3):
        density = unitary @ reduce(np.kron, spins) @ unitary.conj().T
        assert run["expectation"][layer] == pytest.approx(np.trace(density @ start).real, abs=1e-6)
        if method["picture"] == "heisenberg":
            c = np.trace(unitary.conj().T @ start @ unitary @ start) / np.trace(start @ start)
            assert run["c"][layer] == pytest.approx(c.real, abs=1e-6)
        else:
            for p in "XYZ":
                expected = [np.trace(density @ string(4, {site: p})).real for site in range(4)]
                assert_allclose(run[f"spin_{p.lower()}"][layer], expected, atol=1e-6)
        t = 0.3 * (layer + 0.5)
        unitary = (
            trotter_step(terms, 0.3, method["order"], *((1 - t, np.cos(3 * t)) if is_scheduled else (1, 1))) @ unitary
        )


@pytest.mark.parametrize(
    "model",
    [
        {"hamiltonian": "XX + Z"},
        {"disorder": "field:2+coupling:0.5", "seed": 3},
        {"site_fields": [1, 2, 3, 4, 5, 6]},
        {"field_schedule": "cos(t)", "coupling_schedule": "t", "state": "neel-z"},
        {"picture": "schrodinger", "dephasing": 0.05},
    ],
    ids=str,
)
def test_auto_keeps_the_parity_engine_where_it_can(model):
    run, exact = (simulate("2x3", steps=3, dt=0.3, engine=engine, **model, **EXACTLY) for engine in ("auto", "exact"))
    assert run.config.engine == "parity"
    for name in ("c", "expectation", "correlation"):
        assert_allclose(run[name], exact[name], atol=1e-6)


@pytest.mark.parametrize(
    ("lattice", "sites", "bonds", "symmetries"),
    [("torus:4x4", 16, 32, 8), ("cylinder:4x5", 20, 36, 4), ("triangular:3x3", 9, 16, 4), ("cubic:3x3x3", 27, 54, 48)],
)
def test_the_other_lattices(lattice, sites, bonds, symmetries):
    on, off = (simulate(lattice=lattice, threshold=1e-6, steps=2, symmetry=flag) for flag in (True, False))
    assert (on.config.graph.size, len(on.config.graph.edges)) == (sites, bonds)
    assert len(method_of(on.config).group) == symmetries
    assert_allclose(on["correlation"], off["correlation"], atol=1e-5)
    assert_allclose(simulate(lattice=lattice, chi=4, steps=2, measure="bethe")["c"], on["c"], atol=2e-3)


def test_a_width_of_2_sums_its_doubled_bonds_and_says_so():
    with pytest.warns(UserWarning, match="3 bond.s. occur twice; they are summed"):
        run = simulate(lattice="torus:2x3", site=0, engine="exact", steps=5)
    assert run["c"][-1] == pytest.approx(-0.015307, abs=2e-6)


@pytest.mark.parametrize(("engine", "grid"), [("dense", "1x6"), ("pauli", "2x3"), ("exact", "2x3"), ("exact", "1x13")])
def test_xxz_keeps_its_total_z(engine, grid):
    model = {"hamiltonian": "XX + YY + 0.5 ZZ", "observable": "mean Z", "state": "wall-z", "steps": 4, "dt": 0.3}
    run = simulate(grid, 32, engine=engine, threshold=1e-8, samples=8, **model)
    assert_allclose(run["c"], run["c"][0], atol=1e-4)
    assert abs(run["c"][0] - 1) < 3 * run["c_error"][0] + 1e-6
    assert_allclose(run["expectation"], run["expectation"][0], atol=1e-4)


def test_state_vectors_take_sums_schedules_and_any_gates(device):
    model = {"grid": "1x13", "hamiltonian": "XY + 0.5 ZZ + 0.7 Y", "observable": "X5 - 0.5 Z6 Y7", "state": "neel-x"}
    model |= {"field_schedule": "1 + t", "steps": 2, "dt": 0.2}
    vectors, network = (
        simulate(**model, engine="exact", samples=8, device=device),
        simulate(**model, chi=48, device=device),
    )
    assert (np.abs(vectors["c"] - network["c"]) < 3 * vectors["c_error"]).all()
    for name in ("expectation", "spin_x", "spin_y"):
        assert_allclose(vectors[name], network[name], atol=1e-3)


def test_strong_disorder_keeps_c_high_and_is_averaged(here, capsys):
    method = "--engine exact --steps 60 --dt 0.03"
    assert sweep("--grid 1x8 --hamiltonian 'XX + YY + ZZ' --disorder 0.1 20 --seed 1 2 3 4 " + method) == 0
    results = open_results("results.h5")
    weak, strong = analysis.disorder_average(results)
    assert weak["mean"][-1] < 0.3 < 0.7 < strong["mean"][-1]
    assert strong["standard_error"][-1] == pytest.approx(np.std(results["c"][4:, -1], ddof=1) / 2)
    fields = [analysis.hamiltonian_terms(run)[f"Z{site}"] for run in results[4:] for site in range(8)]
    assert -20 < min(fields) < -10 < 10 < max(fields) < 20
    capsys.readouterr()
    assert mpisim(["average", "results.h5", "--time", "1.8"]) == 0
    assert capsys.readouterr().out.count("seed") == 1


def test_a_slow_ramp_follows_the_ground_state():
    model = {"coupling": 1, "field": 1, "coupling_schedule": "sin(pi*t/16)**2", "state": "+z", "picture": "schrodinger"}
    run = simulate("2x2", engine="exact", observable="mean Z", steps=80, **model)
    fields = sum(string(4, {site: "Z"}) for site in range(4))
    ground = np.linalg.eigh(-fields - sum(string(4, dict.fromkeys(bond, "X")) for colour in BONDS for bond in colour))[
        1
    ][:, 0]
    assert run["expectation"][-1] == pytest.approx((ground.conj() @ fields @ ground).real / 4, abs=0.02)


def test_a_file_of_spins_may_have_a_header_and_a_space_in_its_name(here):
    (here / "my spins.csv").write_text("x,y,z\n0.6,0,0.8\n0,0,-1\n")
    for typed in ("my spins.csv", ["my spins.csv"], here / "my spins.csv"):
        assert make_config(grid="1x2", chi=2, state=typed).state == "bloch:0.6/0.0/0.8:0.0/0.0/-1.0"


def test_a_file_of_terms_brings_its_own_graph(here):
    (here / "h.txt").write_text("# a chain\n-1 X0 X1\nX1 X2, -0.5\n\n-Z0 - Z1\n-1.0*Z2\n")
    run = simulate(hamiltonian="h.txt", site=1, chi=16, steps=4)
    assert_allclose(
        run["c"], simulate(lattice=[(0, 1, 1), (1, 2, 0.5)], field=1, site=1, chi=16, steps=4)["c"], atol=1e-5
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"hamiltonian": "XXX"}, "acts on 3 sites"),
        ({"hamiltonian": "XX YY + 0,5 Z"}, "cannot read it"),
        ({"hamiltonian": "X0 X3"}, "on no site or bond"),
        ({"hamiltonian": "XX", "field": 2}, "belongs to the Ising model"),
        ({"observable": "Z0 + ZZ"}, "names no site"),
        ({"observable": "Z0 - Z0"}, "no term is left"),
        ({"state": "010"}, "it has 3 sites"),
        ({"state": "bloch:1/1/0"}, "the length 1"),
        ({"state": "neel-z", "lattice": "triangular"}, "odd length"),
        ({"field_schedule": "__import__('os')"}, "is not a number, t, pi"),
        ({"field_schedule": "log(1 - t)"}, "no value at t = 1.05"),
        ({"lindblad": "-0.1 X"}, "negative"),
        ({"lattice": "cubic"}, "written as 3x3x3"),
        ({"grid": "5x5", "engine": "pauli", "picture": "schrodinger", "state": "+z"}, "2.25 strings"),
    ],
    ids=str,
)
def test_bad_models_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        make_config(**{"grid": "2x2", "chi": 4, **model})
