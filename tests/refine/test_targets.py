"""Refinement to a target error, error bars where they are hardest, and analysis that must not overclaim."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpisim import InputError, Run, analysis, open_results, simulate
from mpisim.cli import main as mpisim
from mpisim.common.quantities import empty_table
from mpisim.common.text import with_error
from mpisim.refine.answer import Estimate, combine
from mpisim.request.configure import make_config
from mpisim.run.summary import warnings
from tests import known
from tests.helpers import assert_same_numbers, stop_at_layer, sweep
from tests.linear_algebra import exp_i, string

PAULI = "--grid 4x4 --steps 10 --engine pauli"


def test_a_small_problem_is_solved_exactly():
    run = simulate("2x3", steps=8, state="+z", target_error=1e-7)
    exact = simulate("2x3", steps=8, state="+z", engine="exact", dtype="float64")
    assert (run["is_exact"] == 1).all()
    assert (run["expectation"] == exact["expectation"]).all()


@pytest.mark.parametrize("model", [{"steps": 600}, {"steps": 3, "state": "+z", "observable": "1000 Z0"}])
def test_rounding_does_not_keep_an_exact_run_from_the_target(model):
    run = simulate("1x4", **model, engine="exact", target_error=1e-4)
    assert run[f"{run.config.estimated[-1]}_error"].max() <= 1e-4


def test_a_target_kept_to_the_exact_engine_gives_c_beside_the_expectation():
    run = simulate("1x13", steps=1, state="+z", engine="exact", target_error=1e-2)
    exact = simulate("1x5", steps=1, engine="exact")
    assert abs(run["c"][1] - exact["c"][1]) <= run["c_error"][1] < 0.02


def test_refinements_are_stored_resumed_and_reused(here, monkeypatch):
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 5)
        assert sweep(f"{PAULI} --target-error 1e-2") == 75
    assert sweep(f"{PAULI} --target-error 1e-2") == 0
    answer, *refinements = open_results("results.h5")
    assert (answer.config.target_error, {run.config.target_error for run in refinements}) == (1e-2, {None})
    assert_same_numbers([answer], [simulate("4x4", steps=10, engine="pauli", target_error=1e-2)])
    assert "one method" in warnings(answer)

    assert sweep(f"{PAULI} --target-error 3e-3") == 0
    results = open_results("results.h5")
    assert [run.info for run in results[1 : 1 + len(refinements)]] == [run.info for run in refinements]
    (finer,) = results.select(target_error=3e-3)
    assert finer["c_error"].max() <= 3e-3 < answer["c_error"].max() <= 1e-2
    assert (np.abs(finer["c"] - known.EXACT_C["4x4"][:11]) <= finer["c_error"] + 2e-6).all()


def test_out_of_reach_it_says_from_when_and_what_more_would_cost():
    with pytest.warns(UserWarning, match=r"target missed from t=[01]\.\d.*--effort \d+"):
        run = simulate("5x5", steps=15, target_error=2e-4, effort="1s")
    assert (np.abs(run["c"] - known.EXACT_C["5x5"][:16]) <= run["c_error"] + 2e-4).all()
    assert "target missed" in analysis.summary([run])[0]["warnings"]


def test_methods_that_contradict_each_other_widen_the_bar():
    def estimate(method, values, bar):
        config = make_config(grid="2x2", threshold=1e-3, steps=1)
        table = empty_table(2, 4, 3)
        table["c"][:], table["c_error"][:] = values, bar
        return Estimate(method, Run(config, table))

    goal = make_config(grid="2x2", steps=1, target_error=0.01)
    table = combine(goal, [estimate("a", [0.5, 0.5], 0.01), estimate("b", [0.51, 0.6], 0.02)])
    assert (table["c_error"].tolist(), table["methods"].tolist()) == (pytest.approx([0.01, 0.1]), [2, 1])


def test_a_target_chooses_the_method_itself():
    with pytest.raises(InputError, match="chi cannot be given beside target_error"):
        simulate("2x2", 4, target_error=0.01)


@pytest.mark.parametrize(
    "model",
    [
        {"lattice": "triangular:3x3", "chi": 8, "steps": 9},
        {"lattice": "cubic:2x2x2", "chi": 12, "steps": 14},
        {"grid": "2x3", "chi": 8, "dtype": "float64", "dephasing": 0.3, "state": "+z", "steps": 9},
        {"grid": "2x2", "chi": 64, "field": 3.04, "state": "+z", "steps": 12},
        {"grid": "2x2", "chi": 32, "field": 3.04, "state": "+z", "steps": 20},
        {
            "lattice": [*combinations(range(4), 2)],
            "chi": 16,
            "coupling": 1,
            "field": 0.5,
            "dt": "pi/4",
            "state": "+z",
            "steps": 5,
        },
        {"grid": "1x6", "chi": 4, "state": "+z", "steps": 18},
        {"lattice": "cylinder:4x2", "site": 6, "field": 0.4, "state": "+x", "threshold": 8e-4, "steps": 1},
    ],
    ids=lambda model: str(model)[:40],
)
def test_error_bars_hold_on_short_loops_and_for_states(model):
    run, exact = simulate(**model), simulate(**{**model, "dtype": "float64"}, engine="exact")
    for name in (name for name in ("c", "expectation") if np.isfinite(exact[name]).any()):
        error = np.abs(run[name] - exact[name])
        assert error[-1] <= run[f"{name}_error"][-1]
        assert (error <= 2 * run[f"{name}_error"] + 1e-12).all()
        assert ("out of range" in warnings(run)) >= (np.abs(run[name]).max() > 1.001)


@pytest.mark.parametrize(
    "model",
    [
        {"grid": "2x2", "chi": 3, "steps": 1, "picture": "schrodinger", "reweight": 0.6},
        {"grid": "1x6", "chi": 2, "steps": 18},
    ],
)
def test_a_state_whose_first_gate_is_cut_has_no_bar(model):
    run = simulate(**model, state="+z")
    assert np.isnan(run["expectation_error"]).all()
    assert "expectation" in warnings(run)["no error bar"]


def test_a_value_without_a_bar_is_named():
    run = simulate("2x2", 4, steps=2, state="+z", measure="bethe")
    assert warnings(run)["no error bar"] == "from t=0 (c) and from t=0 (expectation)"


def test_convergence_claims_nothing_about_a_setting_that_did_not_make_the_value(here, capsys):
    assert sweep("--grid 3x3 --chi 2 3 4 --doubling-chi 8 --engine parity exact --steps 8 --dt 0.2") == 0
    c, bethe = analysis.chi_convergence(results := open_results("results.h5"))
    assert (c["varied"], c["chi_star"], c["exact"]) == ("doubling_chi", None, results[1]["c"][-1])
    assert np.isnan(c["extrapolated"])
    assert np.isnan(bethe["extrapolated"]) == (np.prod(np.diff(bethe["values"])) < 0)
    capsys.readouterr()
    assert mpisim(["convergence", "results.h5", "--chi", "2", "3", "4"]) == 0
    said = capsys.readouterr().out
    assert "no claim" in said
    assert [line.split()[0] for line in said.splitlines()[1:5]] == ["chi", "2", "3", "4"]  # and not 8, three times


@settings(max_examples=25)
@given(
    field=st.floats(0.3, 3.5),
    time=st.floats(0.3, 3),
    steps=st.sampled_from([(1, 2, 4), (2, 4, 8), (6, 12), (8, 12, 16)]),
)
def test_the_trotter_residual_holds(field, time, steps):
    model = {"site": "0,1", "engine": "exact", "dtype": "float64", "field": field, "total_time": time}
    (row,) = analysis.multi_product([simulate("2x3", steps=count, **model) for count in steps])
    bonds = sum(string(6, dict.fromkeys(edge, "X")) for edge in make_config(grid="2x3", chi=1).graph.edges)
    unitary, z = exp_i(time * (field * sum(string(6, {site: "Z"}) for site in range(6)) - bonds)), string(6, {1: "Z"})
    assert abs(row["c"] - np.trace(unitary.conj().T @ z @ unitary @ z).real / 64) <= row["residual"] + 1e-9
    assert bool(row["warning"]) == (2 * (3 + field) * time / steps[0] > np.pi)


def test_mpf_finds_every_time_that_the_file_can_serve(here):
    assert sweep("--grid 2x2 --engine exact --total-time 1 2 --steps 2 4 8") == 0
    results = open_results("results.h5")
    first, second = analysis.multi_product(results)
    assert (first["t"], second["t"]) == (1, 2)
    assert first["c"] == pytest.approx(0.162337, abs=first["residual"])
    assert len(analysis.multi_product(results, "all")) == 6


def test_digits_suit_the_error():
    assert [with_error(0.123456789, error) for error in (0.0123, 2.6e-7, np.nan)] == [
        "0.123 ± 0.012",
        "0.12345679 ± 2.6e-07",
        "0.123457",
    ]
