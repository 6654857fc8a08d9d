"""The pauli engine against exact values, its symmetries and its cap on strings."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import simulate
from mpisim.engines.pauli.capacity import Capacity
from mpisim.run.summary import warnings
from tests import known
from tests.helpers import ENVIRONMENT, assert_same_numbers


@pytest.mark.parametrize(
    ("name", "threshold", "tolerance"), [("5x5", 3e-4, 1.5e-3), ("4x5", 4e-4, 8e-3), ("4x4", 5e-4, 5e-3)]
)
def test_pauli_follows_the_exact_values_within_its_bar(name, threshold, tolerance):
    run = simulate(**known.LATE_MODELS[name], threshold=threshold)
    error = np.abs(run["c"] - known.LATE_C[name])
    assert error.max() < tolerance
    assert (error < run["c_error"] + 6e-4).all()  # twice the exact values' own error
    assert np.isnan(run["weight"]).all()


def test_the_table_holds_one_string_of_each_orbit():
    on, off = (simulate("3x3", threshold=1e-9, steps=4, dt=0.3, state="+z", symmetry=flag) for flag in (True, False))
    assert 7 < off["terms"][-1] / on["terms"][-1] <= 8
    for name in ("c", "correlation", "energy_density", "expectation"):
        assert_allclose(on[name], off[name], atol=1e-6)


def test_the_size_of_the_lattice_does_not_enter():
    small, large = (simulate(grid, threshold=2e-3, steps=8) for grid in ("21x21", "41x41"))
    assert_allclose(small["terms"], large["terms"], rtol=0.05)
    assert_allclose(small["c"], large["c"], atol=1e-3)


def test_neither_threads_nor_dropped_wiring_change_a_bit(monkeypatch):
    model = {"grid": "4x4", "threshold": 4e-4, "steps": 12}
    runs = [simulate(**model, threads=threads) for threads in (1, 3)]
    assert Capacity(runs[0].config.max_terms, 16, 2).shards > 2
    monkeypatch.setattr(Capacity, "wiring_bytes", 2 * 10**6)
    runs.append(simulate(**model))
    assert_same_numbers(runs[:1] * 2, runs[1:])


@pytest.mark.parametrize("cap", [1, 40, 3000])
def test_a_run_that_reaches_the_cap_goes_on_and_says_so(cap):
    run = simulate("4x4", threshold=1e-5, max_terms=cap, steps=30)
    assert 0.9 * cap <= run["terms"].max() <= cap
    assert "table full" in warnings(run)
    assert (np.abs(run["c"] - known.EXACT_C["4x4"]) < 2 * run["c_error"] + 1e-9).all()


def test_quarter_turns_on_127_qubits():
    model = {"lattice": "eagle", "observable": "X8 X12 X17 X28 X32 Y9 Y30 Z13 Z29 Z31", "state": "+x", "order": 1}
    run = simulate(**model, steps=5, dt=1, coupling="pi/4", field="-15pi/64", threshold=2e-5)
    assert run["expectation"][-1] == pytest.approx(known.KICKED_ISING[15 / 32], abs=2e-4)


def test_a_second_process_compiles_nothing():
    simulate("2x2", threshold=1e-3, steps=1)
    script = (
        "import mpisim; mpisim.simulate('3x3', threshold=1e-3, steps=2, dephasing=0.1, state='+z', dt=1);"
        "from mpisim.engines.pauli import rewriting, strings, wiring;"
        "kernels = [k for m in (rewriting, strings, wiring) for k in vars(m).values() if hasattr(k, 'stats')];"
        "print(sum(len(k.stats.cache_misses) for k in kernels), sum(len(k.stats.cache_hits) for k in kernels))"
    )
    misses, hits = subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT).split()
    assert int(misses) == 0 < int(hits)
