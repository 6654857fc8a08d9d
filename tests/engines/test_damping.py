"""Amplitude damping, where it differs from noise that only shrinks strings. tests/differential has the general case."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import InputError, simulate
from mpisim.run.summary import warnings
from tests.differential.case import Case
from tests.differential.reference import quantities

WHOLE = {"exact": {}, "pauli": {"threshold": 1e-13}, "dense": {"chi": 32}}  # settings that truncate nothing here
PICTURES = ("heisenberg", "schrodinger")


@pytest.mark.parametrize("engine", WHOLE)
def test_each_engine_follows_dense_matrices_on_each_device(engine, device, tmp_path):
    given = {"dt": 0.3, "steps": 3, "order": 2, "state": "1+r", "amplitude_damping": 0.2, "depolarizing": 0.1}
    given |= {"field_schedule": "1 + t"}  # then the observable and the state both evolve forward
    for settings in (given, {name: value for name, value in given.items() if "schedule" not in name}):
        case = Case("square:1x3", observable=[(1, "Z", (0,)), (0.5, "ZY", (1, 2))], given=settings)
        run = simulate(**case.settings(tmp_path), engine=engine, **WHOLE[engine], dtype="float64", device=device)
        for name, values in quantities(case, with_maps=False).items():
            assert_allclose(run[name], values, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("picture", PICTURES)
@pytest.mark.parametrize("method", [{"engine": "exact"}, {"threshold": 1e-9}, {"chi": 4}, {"chi": 4, "reweight": 0.3}])
def test_a_lone_spin_relaxes_to_up(method, picture):
    run = simulate("1x1", state="1", amplitude_damping=0.1, picture=picture, **method)
    assert_allclose(run["expectation"], 1 - 2 * 0.9 ** np.arange(21), atol=1e-5)


def test_an_idle_qubit_relaxes_too(tmp_path):
    given = {"steps": 4, "state": "+11r", "picture": "schrodinger", "amplitude_damping": 0.2, "depolarizing": 0.1}
    case = Case(gates=[("cx", [], [0, 1])], qubits=4, observable=[(1, "Z", (1,))], given=given)
    run, expected = simulate(**case.settings(tmp_path), engine="exact"), quantities(case, with_maps=True)
    for name in ("spin_x", "spin_y", "spin_z"):
        assert_allclose(run[name], expected[name], atol=1e-6)


@pytest.mark.parametrize("method", [{"threshold": 1e-13}, {"chi": 16}])
def test_sites_outside_the_light_cone_do_not_matter_in_either_picture(method):
    """Forward, damping acts on every site, also where the operator has I."""
    model = {"grid": "1x8", "site": 0, "steps": 2, "dt": 0.4, "amplitude_damping": 0.3, "dtype": "float64"}
    assert_allclose(simulate(**model, **method, picture="schrodinger")["c"], simulate(**model, engine="exact")["c"])


def test_the_pauli_engine_takes_more_gates_than_one_word_holds():
    model = {"steps": 3, "dt": 0.3, "amplitude_damping": 0.1, "state": "+x", "dtype": "float64"}
    long, short = simulate("1x127", site=63, threshold=1e-13, **model), simulate("1x9", engine="exact", **model)
    for name in ("c", "expectation", "noise_norm"):
        assert_allclose(long[name], short[name], atol=1e-9)


@pytest.mark.parametrize("method", [{"engine": "exact"}, {"threshold": 1e-9}])
def test_the_norm_may_grow_manyfold_in_one_layer(method):
    """The shear alone gives Z⊗10 the squared norm 1.81¹⁰, and a forward Z gains as much from nine other sites."""
    model = {"grid": "1x10", "hamiltonian": "ZZ", "steps": 1, "amplitude_damping": 0.9, "dtype": "float64"}
    string = simulate(**model, **method, observable=" ".join(f"Z{site}" for site in range(10)))
    forward = simulate(**model, **method, picture="schrodinger")
    assert string["noise_norm"][1] == pytest.approx(0.82**5)
    assert forward["noise_norm"][1] == pytest.approx(0.1 * 1.81**4.5)


@pytest.mark.parametrize("method", [{"engine": "exact"}, {"threshold": 1e-9}, {"chi": 64}])
def test_the_autocorrelation_of_a_sum_may_exceed_one(method):
    """The observable is Z₀ times I + Z/2 on each of six further sites."""
    subsets = ([site for site in range(1, 7) if mask >> site & 1] for mask in range(0, 128, 2))
    terms = [f"{0.5 ** len(sites)} Z0 {' '.join(f'Z{site}' for site in sites)}" for sites in subsets]
    run = simulate("1x7", hamiltonian="ZZ", observable=" + ".join(terms), amplitude_damping=0.1, steps=1, **method)
    assert run["c"][1] == pytest.approx(0.9 * 1.02**6, abs=1e-5)
    assert "out of range" not in warnings(run)


@pytest.mark.parametrize("picture", PICTURES)
@pytest.mark.parametrize(
    "settings",
    [
        {"amplitude_damping": 1e-7},  # too weak to create a string
        {"amplitude_damping": 5e-4, "dt": np.pi / 4},  # quarter turns drop what it creates
        {"amplitude_damping": 0.02, "max_terms": 1},
    ],
)
def test_the_pauli_bar_allows_for_damping_that_no_table_sees(settings, picture):
    model = {"grid": "1x2", "hamiltonian": "ZZ", "state": "+x", "steps": 60, "dtype": "float64", "picture": picture}
    run = simulate(**model, **settings, threshold=1e-3)
    errors = np.abs(run["expectation"] - (1 - (1 - settings["amplitude_damping"]) ** np.arange(61)))
    assert (errors <= run["expectation_error"] + 1e-15).all()


@pytest.mark.parametrize("engine", ["pauli", "dense"])
def test_a_target_is_met(engine):
    model = {"grid": "1x6", "state": "+x", "steps": 8, "amplitude_damping": 0.03}
    run, exact = simulate(**model, engine=engine, target_error=3e-3), simulate(**model, engine="exact", dtype="float64")
    for name in ("c", "expectation"):
        assert (np.abs(run[name] - exact[name]) <= run[f"{name}_error"]).all()
        assert run[f"{name}_error"].max() <= 3e-3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"engine": "parity", "chi": 8}, "parity engine takes no amplitude damping"),
        ({"engine": "parity", "target_error": 1e-2}, "parity engine takes no amplitude damping"),
        ({"engine": "linked"}, "linked engine takes no noise"),
        ({"engine": "exact"}, "noise on up to 12 sites"),
        ({"target_error": 1e-2, "continuous": True}, "cannot take amplitude_damping"),
        ({"chi": 8, "amplitude_damping": 1}, "amplitude_damping"),
        ({"chi": 8, "noise_scale": -1}, "noise_scale"),
    ],
)
def test_what_cannot_run_it_says_so(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate("4x4", **{"state": "+z", "amplitude_damping": 0.1} | settings)
