"""The pauli engine, reweighted truncation, and the analysis of transport."""

import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import Run, analysis, open_results, simulate
from mpisim.cli import main as mpisim
from mpisim.common.quantities import empty_table
from mpisim.engines.pauli.capacity import Capacity
from mpisim.ensemble.placement import Job, RankMemory
from mpisim.ensemble.scheduler import Scheduler
from mpisim.request.configure import make_config
from mpisim.run.summary import warnings
from tests import known
from tests.helpers import ENVIRONMENT, assert_same_numbers, sweep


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


def test_on_a_gpu_rank_the_hosts_memory_counts(here, emulated):
    emulated.set(bytes=5.1e8)  # 10 MB to use
    assert sweep("--grid 3x3 --threshold 1e-3 --steps 2 --device gpu") == 0
    assert open_results("results.h5")[0].info["peak_bytes"] > 5e7
    host = RankMemory(100, "host", 100)
    scheduler = Scheduler([RankMemory(10, "gpu 0", 10, host), RankMemory(20, "gpu 1", 20, host)])
    for name in "ab":
        scheduler.add(Job(name, 60, 1.0, on_host=True))
    scheduler.add(Job("c", 20, 0.5))
    assert {job.task for _, job in scheduler.assign()} == {"a", "c"}


@pytest.mark.parametrize(("engine", "chi", "steps", "tolerance"), [("parity", 16, 30, 2e-3), ("dense", 8, 13, 4e-3)])
def test_reweighting_keeps_c_where_plain_truncation_loses_it(engine, chi, steps, tolerance):
    run = simulate("5x5", chi, steps=steps, reweight=0.15, engine=engine, boundary_dim=8)
    error = np.abs(run["c"] - known.LATE_C["5x5"][: steps + 1])
    assert error.max() < tolerance
    assert (error < run["c_error"] + 3e-4).all()
    assert np.abs(run["correlation"][:, 12] - run["c"]).max() < 1e-2


def test_a_boundary_that_has_not_converged_is_reported(monkeypatch):
    monkeypatch.setattr("mpisim.engines.networks.measure.pinned.contraction._EXACT_FLOPS", 0)
    assert "boundary not converged" in warnings(simulate("3x3", 8, steps=8, dt=0.25, reweight=0.15, boundary_dim=2))


@pytest.mark.parametrize(
    "model", [{"grid": "3x3"}, {"grid": "3x4", "site": "0,1"}, {"lattice": "honeycomb:1x2"}], ids=str
)
def test_boundaries_give_the_exact_correlation_and_energy(monkeypatch, model):
    monkeypatch.setattr("mpisim.engines.networks.measure.pinned.contraction._EXACT_FLOPS", 0)
    run, exact = (simulate(**model, chi=16, steps=4, dt=0.15, engine=engine) for engine in ("parity", "pauli"))
    assert abs(exact["energy_density"][-1]).min() < 0.01 < np.sort(exact["correlation"][-1])[-2]
    for name in ("correlation", "energy_density"):
        assert_allclose(run[name], exact[name], atol=1e-3)


@pytest.mark.parametrize("model", [{"observable": "Z6"}, {"observable": "Y5"}, {"observable": "X4 X5"}], ids=str)
def test_state_vectors_give_the_correlation_and_energy(device, model):
    model = model | {"grid": "1x13", "order": 1, "steps": 3, "dt": 0.3, "longitudinal_field": 0.4}
    vectors, network = simulate(**model, engine="exact", samples=16, device=device), simulate(**model, chi=64)
    for name in ("correlation", "energy_density", "energy_drift"):
        assert_allclose(vectors[name], network[name], atol=0.025)


def made_up(grid, **columns):
    config = make_config(grid=grid, threshold=1e-3, steps=100)
    table = empty_table(101, config.graph.size, 3)
    time = table["time"][:] = 0.1 * np.arange(101)
    for name, function in columns.items():
        table[name][:] = function(time)
    return Run(config, table)


@pytest.mark.parametrize("grid", ["25x25", "1x41"])
def test_the_diffusion_constant_of_a_known_profile(grid):
    cells = np.array(make_config(grid=grid, chi=1).graph.cells)
    squares = ((cells - cells.mean(axis=0)) ** 2).sum(axis=1)
    run = made_up(grid, energy_drift=lambda t: 0, energy_density=lambda t: np.exp(-squares / (1.2 * t[:, None] + 1)))
    (row,) = analysis.diffusion([run])
    assert (row["diffusion"], row["t_to"], row["note"]) == (pytest.approx(0.3, abs=1e-3), 10, "")
    assert row["diffusion_error"] < 1e-3
    ballistic = made_up(
        grid, energy_drift=lambda t: 0, energy_density=lambda t: np.exp(-squares / (2 * t[:, None] ** 2 + 1))
    )
    assert "no diffusion constant" in analysis.diffusion([ballistic])[0]["note"]
    assert "reaches the lattice's edge" in analysis.diffusion([ballistic], window=(3, 10))[0]["note"]


def test_the_energy_is_conserved_and_diffuses_whatever_the_threshold():
    coarse, fine = analysis.diffusion(runs := [simulate("15x15", threshold=t, steps=70) for t in (8e-4, 4e-4)])
    assert np.abs(runs[1]["energy_drift"]).max() < 0.03
    assert abs(coarse["diffusion"] - fine["diffusion"]) < coarse["diffusion_error"] < 0.08


def test_the_spectrum_of_a_cosine():
    found = analysis.spectral_function(made_up("2x2", c=lambda t: np.cos(5 * t), c_error=lambda t: 0.01))
    omega, width = found["omega"], found["resolution"]
    assert_allclose(
        found["spectrum"], np.sqrt(np.pi / 2) / width * np.exp(-(((omega - 5) / width) ** 2) / 2), atol=0.02
    )
    assert np.trapezoid(found["spectrum"], omega) / np.pi == pytest.approx(1)
    assert found["spectrum_error"][0] == pytest.approx(0.01 * np.sqrt(2 * np.pi) / width, rel=0.01)


def test_the_commands(here, capsys):
    assert sweep("--grid 9x9 --threshold 2e-3 --steps 30") == 0
    capsys.readouterr()
    assert mpisim(["diffusion", "results.h5", "--window", "1", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["t_from"] == pytest.approx(1)
    assert mpisim(["spectrum", "results.h5", "--frequencies", "0", "1", "--json"]) == 0
    assert [row["omega"] for row in json.loads(capsys.readouterr().out)] == [0, 1]
    assert mpisim(["plot", "lightcone", "results.h5"]) == 2
    assert mpisim(["report", "results.h5"]) == 0
