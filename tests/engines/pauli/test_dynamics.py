"""The pauli engine's values, on one host."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpisim import simulate
from mpisim.engines.pauli.absorption import absorption
from mpisim.engines.pauli.capacity import Capacity
from mpisim.engines.pauli.levels import least_step, level_of
from mpisim.engines.pauli.passes import as_passes
from mpisim.request.configure import make_config
from mpisim.run.summary import warnings
from tests import known
from tests.helpers import ENVIRONMENT


def test_pauli_follows_the_exact_values_within_its_bar():
    ratios = []
    for name, threshold, tolerance in [("5x5", 2e-4, 1.5e-3), ("4x5", 4e-4, 8e-3), ("4x4", 5e-4, 5e-3)]:
        run = simulate(**known.LATE_MODELS[name], threshold=threshold)
        error = np.abs(run["c"] - known.LATE_C[name])
        assert error.max() < tolerance
        assert np.isnan(run["weight"]).all()
        ratios.extend(error / (run["c_error"] + 6e-4))  # twice the exact values' own error
    assert np.mean(np.array(ratios) < 1) > 0.95
    assert max(ratios) < 1.3


def test_the_table_holds_one_string_of_each_orbit():
    on, off = (simulate("3x3", threshold=1e-9, steps=4, dt=0.3, state="+z", symmetry=flag) for flag in (True, False))
    assert 7 < off["terms"][-1] / on["terms"][-1] <= 8
    for name in ("c", "correlation", "energy_density", "expectation"):
        assert_allclose(on[name], off[name], atol=1e-6)


def test_the_size_of_the_lattice_does_not_enter():
    small, large = (simulate(grid, threshold=2e-3, steps=8) for grid in ("21x21", "41x41"))
    assert_allclose(small["terms"], large["terms"], rtol=0.05)
    assert_allclose(small["c"], large["c"], atol=1e-3)


@pytest.mark.parametrize("cap", [1, 40, 3000])
def test_a_run_that_reaches_the_cap_goes_on_and_says_so(cap):
    run = simulate("4x4", threshold=1e-5, max_terms=cap, steps=30)
    assert 0.9 * cap <= run["terms"].max() <= cap
    assert "table full" in warnings(run)
    assert (np.abs(run["c"] - known.EXACT_C["4x4"]) < 2 * run["c_error"] + 1e-9).all()


def test_a_full_table_of_the_states_own_evolution_is_reported():
    model = {"grid": "2x3", "steps": 15, "field_schedule": "1 - t/2", "state": "+z", "threshold": 2e-3}
    capped, free = simulate(**model, max_terms=1000), simulate(**model)
    assert "table full" in warnings(capped)
    assert_array_equal(capped["c"], free["c"])
    assert capped["table_full"][8] == 1
    assert_allclose(capped["c_error"][:9], free["c_error"][:9], rtol=0.2)  # later, its coarser tables fill too


def test_quarter_turns_on_127_qubits():
    model = {"lattice": "eagle", "observable": "X8 X12 X17 X28 X32 Y9 Y30 Z13 Z29 Z31", "state": "+x", "order": 1}
    run = simulate(**model, steps=5, dt=1, coupling="pi/4", field="-15pi/64", threshold=2e-5)
    assert run["expectation"][-1] == pytest.approx(known.KICKED_ISING[15 / 32], abs=2e-4)


def test_a_second_process_compiles_nothing():
    simulate("3x3", threshold=1e-3, steps=2, dephasing=0.1, state="+z", dt=1)
    script = (
        "import mpisim; mpisim.simulate('3x3', threshold=1e-3, steps=2, dephasing=0.1, state='+z', dt=1);"
        "from mpisim.engines.pauli.loops import growth, rewriting, wiring;"
        "kernels = [k for m in (growth, rewriting, wiring) for k in vars(m).values() if hasattr(k, 'stats')];"
        "print(sum(len(k.stats.cache_misses) for k in kernels), sum(len(k.stats.cache_hits) for k in kernels))"
    )
    misses, hits = subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT).split()
    assert int(misses) == 0 < int(hits)


def test_the_coarser_values_are_those_of_the_coarser_runs():
    fine, *others = (simulate("4x4", threshold=5e-4 * factor, steps=15, state="+z") for factor in (1, 2, 4))
    for ending, run in zip(("_coarse", "_coarsest"), others):
        assert_array_equal(fine[f"c{ending}"], run["c"])
        assert_array_equal(fine[f"expectation{ending}"], run["expectation"])


def test_the_riders_have_half_and_twice_the_absorption():
    """With room for one string, Z only decays, for the two partners that it lacks."""
    run = simulate("1x3", threshold=1e-3, max_terms=1, steps=4)
    alpha = 0.8 / 0.2
    own = np.cos(0.2) ** (2 * alpha * np.arange(5))
    assert_allclose(run["c"], own, rtol=1e-5)
    assert_allclose(run["c_absorption_change"], own**2 - own**0.5, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        {"state": "+x"},
        {"state": "+y", "observable": "X0 Y1", "dephasing": 0.05},
        {"state": "neel-x", "field_schedule": "cos(9*t)"},  # a half step changes its sign
        {"state": "+x", "hamiltonian": "0.7 Y + ZZ + 0.3 XX", "dephasing": 0.05},  # noise that it cannot pass
        {"state": "+x", "observable": "X0 X1 X2 Y3 Y4"},  # too long to be turned
    ],
)
def test_a_deferred_half_step_shows_in_no_value(model):
    model |= {"grid": "2x3", "steps": 5, "dt": 0.1, "dtype": "float64"}
    run, exact = simulate(**model, threshold=1e-13), simulate(**model, engine="exact")
    for name in ("c", "expectation", "correlation", "energy_density", "spin_y"):
        assert_allclose(run[name], exact[name], atol=1e-10, err_msg=name)


@pytest.mark.parametrize(("hamiltonian", "expected"), [("XX + YY + ZZ", 1.3 / 0.04), ("XX + 0.001 Z", 0.8 / 0.02)])
def test_the_absorption_is_less_where_many_terms_anticommute(hamiltonian, expected):
    """The angles are 0.02. On a ring, XX anticommutes with YY and ZZ on two bonds, which makes 0.04."""
    circuit = make_config(lattice="torus:1x6", hamiltonian=hamiltonian, dt=0.01, threshold=1e-3).problem.circuit
    assert absorption(as_passes(circuit)) == pytest.approx(expected)


def test_terms_that_commute_on_a_bond_are_one_pass():
    circuit = make_config(grid="1x5", hamiltonian="XX + YY + ZZ", threshold=1e-3).problem.circuit
    assert [len(one.strings) for one in as_passes(circuit)] == [6, 6, 6]


def test_a_table_of_heavy_strings_stops_at_its_memory(monkeypatch):
    model = {"grid": "4x4", "threshold": 3e-4, "steps": 25, "max_terms": 10**5}
    free = simulate(**model)
    monkeypatch.setattr(Capacity, "budget", 3 * 10**6)
    run = simulate(**model)
    assert run["table_full"][-1] > free["table_full"][10]
    assert 3e6 / 200 < run["terms"][-1] < 3e6 / 100 < free["terms"][-1]


@given(least=st.integers(0, 300), guess=st.integers(0, 300))
def test_the_search_at_the_cap_ends_on_the_least_level_that_fits(least, guess):
    tried = []
    assert least_step(lambda level: tried.append(level) or level >= level_of(least), guess) == least
    assert tried[-1] == level_of(least)
    assert len(tried) <= 3 + 2 * abs(least - guess).bit_length()
