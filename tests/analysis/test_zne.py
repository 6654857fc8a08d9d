"""Scaled noise, and its extrapolation to zero."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit

from mpisim import InputError, analysis, open_results, run_sweep, simulate
from mpisim.cli import main as mpisim
from mpisim.common.quantities import empty_table
from mpisim.request.configure import make_config
from mpisim.run.result import Run
from tests.helpers import sweep

CHAIN = {"grid": "1x4", "hamiltonian": "XX + YY + ZZ", "state": "neel-z", "observable": "Z1 + 3", "steps": 12}
NOISE = {"depolarizing": 0.003, "amplitude_damping": 0.004, "lindblad": "5e-4 XZ"}
EXACT = {"engine": "exact", "dtype": "float64", "device": "cpu"}


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    path = tmp_path_factory.mktemp("chain") / "results.h5"
    run_sweep(path, **CHAIN, **NOISE, **EXACT, noise_scale=[0, 1, 2, 3])
    return path


def made_up(scales, value_at, bar=0.0, layers=30):
    """Runs whose `c` is a function of the scale and the layer."""
    config = make_config(grid="1x2", engine="exact", dephasing=0.01, steps=layers - 1)
    runs = []
    for scale in scales:
        table = empty_table(layers, 2, config.attempts)
        table["time"][:], table["c"][:], table["c_error"][:] = range(layers), value_at(scale, np.arange(layers)), bar
        runs.append(Run(replace(config, noise_scale=scale), table))
    return runs


@pytest.mark.parametrize("channel", [{"depolarizing": 0.2}, {"dephasing": 0.2}, {"amplitude_damping": 0.2}])
@pytest.mark.parametrize(("scale", "layers"), [(2, 1), (0.5, 4)])
def test_a_scale_of_two_is_the_channel_twice(channel, scale, layers):
    model = {"grid": "1x1", "field": 1e-14, "state": "bloch:0.6/0/-0.8", "observable": "X0 + 0.3 Z0"} | channel | EXACT
    scaled, twice = simulate(**model, noise_scale=scale, steps=layers), simulate(**model, steps=2)
    assert scaled["expectation"][-1] == pytest.approx(twice["expectation"][-1], abs=1e-12)


def test_a_scale_of_zero_is_no_noise_even_where_no_noise_can_be_run():
    model = {"grid": "3x3", "state": "+z", "steps": 2, "engine": "linked", "box_sites": 4}
    assert_array_equal(simulate(**model, **NOISE, noise_scale=0)["expectation"], simulate(**model)["expectation"])


def test_a_scale_without_noise_is_named_and_makes_one_run(here, capsys):
    assert sweep("--grid 1x2 --engine exact --steps 1 --noise-scale 1 2") == 0
    assert "--noise-scale has no effect: there is no noise" in capsys.readouterr().err
    assert len(open_results("results.h5")) == 1


def test_a_heisenberg_chain_comes_back_to_its_noiseless_values(chain):
    noiseless, rows = simulate(**CHAIN, **EXACT), analysis.zero_noise(open_results(chain))
    assert [(row["quantity"], row["scales"]) for row in rows] == [("c", [1, 2, 3]), ("expectation", [1, 2, 3])]
    for row in rows:
        name = row["quantity"]
        noisy = open_results(chain).select(noise_scale=1)[0][name]
        assert_array_equal(row["noiseless"], noiseless[name])
        assert (np.abs(row["value"] - noiseless[name]) <= row["error"] + 1e-12).all()
        assert row["error"].max() < np.abs(noisy - noiseless[name]).max() / 3


def test_a_map_is_extrapolated_site_by_site(chain):
    (row,) = analysis.zero_noise(open_results(chain), "weight_corrected")
    assert row["value"].shape == (13, 4)
    assert np.mean(np.abs(row["value"] - row["noiseless"]) <= row["error"] + 1e-12) > 0.95
    assert np.median(row["error"]) < 2e-3


@given(st.lists(st.integers(1, 12), min_size=2, max_size=5, unique=True), st.integers(0, 99))
def test_a_polynomial_is_met_and_the_bars_bound_any_errors_within_them(halves, seed):
    scales, random = [half / 2 for half in halves], np.random.default_rng(seed)
    series = np.polynomial.Polynomial(random.normal(size=len(scales)))
    (exact,) = analysis.zero_noise(made_up(scales, lambda scale, _: series(scale)))
    shaken = made_up(scales, lambda scale, layer: series(scale) + random.uniform(-1e-3, 1e-3, len(layer)), bar=1e-3)
    (row,) = analysis.zero_noise(shaken)
    assert_allclose(exact["value"], series(0), atol=1e-7)
    assert (np.abs(row["value"] - series(0)) <= row["run_error"]).all()


def test_three_scales_give_the_known_weights_and_change():
    (row,) = analysis.zero_noise(made_up([3, 1, 2], lambda scale, _: 1 - scale / 10 + scale**2 / 100, bar=1e-4))
    assert (row["weights"], row["warning"]) == ([3, -3, 1], "")
    assert_allclose([row["run_error"][5], row["fit_change"][5], row["error"][5]], [7e-4, 0.02, 0.0207 / 0.98**10])


@pytest.mark.parametrize("noise", [{"depolarizing": 0.2}, {"amplitude_damping": 0.2}, {"lindblad": "0.1 XZ"}])
def test_strong_noise_widens_the_bar_and_warns_though_all_fits_end_by_agreeing(noise):
    model = {"grid": "1x2", "hamiltonian": "ZZ", "observable": "Z0", "steps": 30} | noise | EXACT
    (row,) = analysis.zero_noise([simulate(**model, noise_scale=scale) for scale in (1, 2, 3)])
    assert row["fit_change"][-1] < 0.01
    assert (np.abs(row["value"] - 1) <= row["error"] + 1e-9).all()
    assert row["warning"].startswith("from t=0.4 ")


@pytest.mark.parametrize("method", [{"threshold": 1e-4}, {"target_error": 1e-2}, {"chi": 4, "picture": "schrodinger"}])
@pytest.mark.parametrize("observable", ["Z13", " ".join(f"Z{site}" for site in range(1, 14, 2))])
def test_a_long_string_fades_while_each_spin_stays(observable, method):
    """The ladder turns either observable into a string on many qubits, whose value without noise is 1."""
    circuit = QuantumCircuit(14)
    for _ in range(3):
        circuit.rzz(0.3, range(13), range(1, 14))
    circuit.cx(range(13), range(1, 14))
    model = {"circuit": circuit, "state": "+z", "observable": observable, "lindblad": "0.02 X", "device": "cpu"}
    runs = [simulate(**model, **method, noise_scale=scale) for scale in (1, 2, 3)]
    (row,) = analysis.zero_noise(runs, "expectation")
    assert 0.5 < 1 - row["value"][1] <= row["error"][1]
    assert row["warning"].startswith("from t=1 ")
    (axes,) = analysis.figure("zne", runs, quantity="expectation").axes  # one layer is drawn against the scale
    assert axes.get_xlabel().startswith("noise scale\nfrom t=1 ")
    assert_allclose(axes.lines[0].get_xydata()[0], [0, row["value"][1]])


@given(st.lists(st.floats(1.1, 100), min_size=1, max_size=3, unique_by=round), st.floats(1e-4, 0.5))
def test_the_bar_holds_for_an_exponential_at_any_scales(further, rate):
    """The rate need not be that which the noise has on one site."""
    runs = made_up([1, *further], lambda scale, layer: np.exp(-rate * scale * layer), bar=1e-15, layers=2)
    (row,) = analysis.zero_noise(runs)
    assert abs(row["value"][1] - 1) <= row["error"][1]


def test_targets_are_extrapolated_by_their_answers(tmp_path):
    model = CHAIN | {"steps": 5, "target_error": 5e-3, "engine": "pauli", "device": "cpu"}
    run_sweep(tmp_path / "r.h5", **model, amplitude_damping=0.01, noise_scale=[1, 2])
    results = run_sweep(tmp_path / "r.h5", **model)
    assert len(results) > len(results.answers()) == 3
    _, row = analysis.zero_noise(results)
    once, twice, noiseless = results.answers()
    assert_allclose(row["value"], 2 * once["expectation"] - twice["expectation"])
    assert_allclose(row["run_error"], 2 * once["expectation_error"] + twice["expectation_error"])
    assert_array_equal(row["noiseless"], noiseless["expectation"])
    assert (
        np.abs(row["value"] - simulate(**CHAIN | {"steps": 5}, **EXACT)["expectation"]) <= row["error"] + 1e-12
    ).all()


def test_other_models_stay_apart_and_short_runs_end_the_rows():
    def run(**settings):
        return simulate(**{"grid": "1x2", "steps": 3, "dephasing": 0.01} | EXACT | settings)

    runs = [run(), run(noise_scale=2, steps=2), run(dephasing=0.02), run(dephasing=0, field=0.3)]
    (row,) = analysis.zero_noise(runs)
    assert len(row["value"]) == 3
    assert np.isnan(row["noiseless"]).all()
    (row,) = analysis.zero_noise([*runs, run(dephasing=0, steps=1, state="+x")])
    assert np.isfinite(row["noiseless"]).tolist() == [True, True, False]


def test_the_command_finds_the_noiseless_run_outside_the_selection(chain, capsys):
    assert mpisim(["zne", str(chain), "--noise-scale", "1", "2", "--time", "0.5", "--json"]) == 0
    printed, rows = json.loads(capsys.readouterr().out), analysis.zero_noise(open_results(chain))
    assert [(one["quantity"], one["t"], one["scales"]) for one in printed] == [
        (name, 0.5, [1, 2]) for name in ("c", "expectation")
    ]
    assert [one["noiseless"] for one in printed] == [row["noiseless"][5] for row in rows]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--noise-scale 0 1", "differ only in"),
        ("--time 9", "no layer at t=9"),
        ("--quantity weight", "by site"),
        ("--quantity c_bethe", "have no c_bethe"),
    ],
)
def test_the_command_says_what_it_lacks(chain, capsys, arguments, cause):
    assert mpisim(["zne", str(chain), *arguments.split()]) == 2
    assert cause in capsys.readouterr().err


def test_the_figure_sets_it_beside_the_noiseless_run(chain):
    results = open_results(chain)
    row = analysis.zero_noise(results, "expectation")[0]
    main, _ = analysis.figure("zne", results, quantity="expectation").axes
    lines = {line.get_label(): line.get_ydata() for line in main.lines}
    assert_array_equal(lines["extrapolated to no noise"], row["value"])
    assert_array_equal(lines["noiseless run"], row["noiseless"])
    assert len(analysis.figure("zne", results.select(noise_scale=[1, 2])).axes) == 4
    with pytest.raises(InputError, match="differ only in"):
        analysis.figure("zne", results[0])
