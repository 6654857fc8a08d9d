"""S(q,ω) beside free fermions, beside a sum over eigenstates, and of made-up waves."""

import json
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpisim import InputError, Run, analysis, open_results, simulate
from mpisim.cli import main as mpisim
from mpisim.common.quantities import empty_table
from mpisim.request.configure import make_config
from tests import free_fermions
from tests.helpers import ROOT, sweep

PAULIS = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]], "I": np.eye(2)}


def made_up(lattice, correlation=1.0, error=0.0, steps=20, **settings):
    config = make_config(lattice=lattice, threshold=1e-3, steps=steps, **settings)
    table = empty_table(steps + 1, config.graph.size, 3)
    table["time"][:] = config.dt * np.arange(steps + 1)
    table["correlation"][:], table["correlation_error"][:] = correlation, error
    return Run(config, table)


@pytest.mark.parametrize(("coupling", "field"), [(-1, -1), (1, 0.6)])
def test_the_transverse_field_chain_is_that_of_free_fermions(coupling, field):
    run = simulate("1x31", coupling=coupling, field=field, threshold=1e-6, dt=0.04, steps=100, device="cpu")
    found = analysis.structure_factor(run, np.linspace(0, 10, 41))
    exact = free_fermions.structure_factor(coupling, field, found["q"], found["omega"], found["resolution"])
    assert np.abs(found["spectrum"] - exact).max() < 0.004 * exact.max()  # the window ends at 1%, which costs 0.3%


def test_the_error_covers_the_end_of_the_window():
    """At this small step the Trotter error is far below what the window leaves out."""
    run = simulate("1x15", threshold=1e-6, dt=0.02, steps=75, max_terms=10_000, device="cpu")
    found = analysis.structure_factor(run, np.linspace(0, 12, 25))
    exact = free_fermions.structure_factor(-1, -1, found["q"], found["omega"], found["resolution"])
    shares = np.abs(found["spectrum"] - exact) / found["spectrum_error"]
    assert 0.5 < shares.max() < 1


def test_frequencies_that_the_step_cannot_resolve_warn():
    run = made_up("square:1x3")
    for transform in (analysis.spectral_function, analysis.structure_factor):
        with pytest.warns(UserWarning, match="up to π/dt = 31.42"):
            transform(run, [0, -40])


def test_a_continuous_run_whose_rows_are_too_far_apart_warns(recwarn):
    def spectrum(dt):
        config = make_config(grid="1x3", target_error=1e-3, continuous=True, dt=dt, steps=20)
        table = empty_table(21, 3, 3)
        table["time"][:] = dt * np.arange(21)
        table["c"][:] = np.cos(6 * table["time"])
        return analysis.spectral_function(Run(config, table))

    spectrum(0.1)
    assert not recwarn
    with pytest.warns(UserWarning, match="folded back"):
        spectrum(0.5)


def test_the_error_covers_a_coarse_run():
    model = {"grid": "1x9", "longitudinal_field": 0.7, "steps": 30, "device": "cpu"}
    coarse, exact = (
        analysis.structure_factor(simulate(**model, **how)) for how in ({"threshold": 4e-3}, {"engine": "exact"})
    )
    errors = np.abs(coarse["spectrum"] - exact["spectrum"])
    assert (errors <= coarse["spectrum_error"]).all()
    assert errors.max() > 1e-4  # so the run is coarse enough to test anything


@pytest.mark.parametrize("dt", [0.02, -0.02])
def test_a_ring_whose_waves_prefer_one_direction_beside_its_eigenstates(dt):
    sites, terms = 5, {"XX": 1, "YY": 1, "XY": 0.8, "YX": -0.8, "ZZ": 0.3, "Z": 1.1}

    def string(letters, start):
        placed = {(start + step) % sites: letter for step, letter in enumerate(letters)}
        return reduce(np.kron, [PAULIS[placed.get(site, "I")] for site in range(sites)])

    matrix = sum(weight * string(letters, site) for letters, weight in terms.items() for site in range(sites))
    energies, states = np.linalg.eigh(matrix)
    text = " ".join(f"{weight:+} {letters}" for letters, weight in terms.items())
    run = simulate(lattice="torus:1x5", hamiltonian=text, observable="Z1", engine="exact", dt=dt, steps=100)
    found = analysis.structure_factor(run, np.linspace(-9, 9, 19), 2 * np.pi / sites * np.arange(sites))
    offsets = (found["omega"][:, None, None] + energies[:, None] - energies) / found["resolution"]
    lines = np.sqrt(2 * np.pi) / found["resolution"] * np.exp(-(offsets**2) / 2)
    for q, spectrum in zip(found["q"], found["spectrum"]):
        wave = sum(np.exp(-1j * q * site) * string("Z", site) for site in range(sites))
        strengths = np.abs(states.conj().T @ wave @ states) ** 2 / (sites * 2**sites)
        assert_allclose(spectrum, (lines * strengths).sum(axis=(1, 2)), atol=0.008)


def test_a_wave_that_moves_to_the_right_has_a_positive_frequency_at_a_positive_q():
    """What is at the source now was on its left before."""
    time, offsets = 0.1 * np.arange(61)[:, None], np.arange(41) - 20
    run = made_up("square:1x41", np.exp(-((offsets + 2 * time) ** 2) / 2), steps=60, hamiltonian="XY - YX + Z")
    found = analysis.structure_factor(run, np.linspace(-3, 3, 13), [1, -0.5])
    assert found["omega"][found["spectrum"].argmax(axis=1)].tolist() == [2, -1]


@given(st.integers(2, 5), st.integers(2, 5), st.integers(0, 3), st.sampled_from(["XX + Z", "XY - YX + Z"]))
def test_the_mean_over_the_zone_is_the_spectral_function(rows, columns, site, hamiltonian):
    values = np.random.default_rng(site).normal(size=(21, rows * columns))
    run = made_up(f"torus:{rows}x{columns}", values, site=site, hamiltonian=hamiltonian)
    run["c"][:] = values[:, site]
    zone = 2 * np.pi * np.array(list(np.ndindex(rows, columns))) / (rows, columns)
    found = analysis.structure_factor(run, wave_vectors=zone)
    assert_allclose(found["spectrum"].mean(axis=0), analysis.spectral_function(run)["spectrum"], atol=1e-9)


@given(st.integers(0, 99), st.sampled_from(["XX + Z", "XY - YX + Z"]))
def test_no_change_within_the_bars_exceeds_the_error(seed, hamiltonian):
    random = np.random.default_rng(seed)
    bars = random.uniform(size=(3, 4))
    worst = made_up("torus:1x4", bars * random.choice([-1, 1], bars.shape), bars, steps=2, hamiltonian=hamiltonian)
    found = analysis.structure_factor(worst)
    shifted = analysis.structure_factor(made_up("torus:1x4", bars, steps=2, hamiltonian=hamiltonian))
    without_bars = analysis.structure_factor(
        made_up("torus:1x4", worst["correlation"], steps=2, hamiltonian=hamiltonian)
    )
    of_the_bars = found["spectrum_error"] - without_bars["spectrum_error"]
    assert (np.abs(found["spectrum"]) <= of_the_bars + 1e-12).all()
    assert of_the_bars[0, 0] == pytest.approx(shifted["spectrum"][0, 0])  # and it is reached


@pytest.mark.parametrize(
    ("lattice", "corner", "expected"),
    [
        ("square:5x5", 2, -4),  # at M every neighbour is out of phase
        ("torus:3x4", 1, 0),
        ("cubic:3x3x3", 4, -6),
        ("triangular:5x5", 1, -3),
        ("triangular:5x5", 2, -2),
        ("honeycomb:3x3", 1, 0),  # the Dirac point
        ("square:7x1", 2, -2),
    ],
)
def test_the_corners_of_the_zone_by_the_sum_over_neighbours(lattice, corner, expected):
    run = made_up(lattice, 0.0, steps=1, **({"site": "0,0"} if "torus" in lattice else {}))
    run["correlation"][0, list(run.config.graph.neighbours[run.config.problem.observable_sites[0]])] = 1
    whole = analysis.figure("structure-factor", made_up(lattice, steps=1)).axes[0]
    spectrum = analysis.structure_factor(run, [0])["spectrum"]
    assert spectrum[round(whole.get_xticks()[corner]), 0] / run.config.dt == pytest.approx(expected, abs=1e-9)


def test_it_ends_where_the_correlation_does():
    run = made_up("square:1x3")
    run["correlation"][11:] = np.nan
    assert_allclose(*(analysis.structure_factor(r)["spectrum"] for r in (run, made_up("square:1x3", steps=10))))


@pytest.mark.parametrize(
    ("run", "vectors", "message"),
    [
        (lambda: made_up("square:3x3"), [0, 1], "vectors of 2 numbers each"),
        (lambda: made_up("square:3x3"), [(0, 1), (1,)], "vectors of 2 numbers each"),
        (lambda: made_up("square:1x3"), [np.nan], "a list of numbers"),
        (lambda: made_up("square:1x3", np.nan), None, "one-site observable"),
        (lambda: made_up("square:1x3", steps=0), None, "spans no time"),
        (lambda: made_up([(0, 1), (1, 2)]), None, "no geometry"),
    ],
)
def test_refusals(run, vectors, message):
    with pytest.raises(InputError, match=message):
        analysis.structure_factor(run(), wave_vectors=vectors)


def test_the_commands(here, capsys, monkeypatch):
    assert sweep("--grid 2x3 --engine exact --steps 8") == 0
    vectors, saved = ["--wave-vectors", "0:pi", "-pi/2:1"], []
    expected = analysis.structure_factor(open_results("results.h5")[0], [0, 2], [(0, np.pi), (-np.pi / 2, 1)])
    capsys.readouterr()
    assert mpisim(["spectrum", "results.h5", *vectors, "--frequencies", "0", "2", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["spectrum"] for row in rows] == pytest.approx(expected["spectrum"].ravel())
    assert rows[-1]["q"] == [-np.pi / 2, 1]
    monkeypatch.setattr("mpisim.cli.files.save_figure", lambda drawn, path: saved.append(drawn))
    assert mpisim(["plot", "structure-factor", "results.h5", *vectors]) == 0
    cuts = saved[0].axes[1].lines
    assert [cut.get_label() for cut in cuts] == ["q = (0, π)", "q = (−π/2, 0.318π)"]
    assert [cut.get_ydata()[0] for cut in cuts] == pytest.approx(expected["spectrum"][:, 0])


def test_the_figure_of_runs_without_the_correlation_says_why(here, capsys):
    assert sweep("--grid 1x2 --engine exact --steps 2 --field 1 2 --observable 'Z0 Z1'") == 0
    assert mpisim(["plot", "structure-factor", "results.h5"]) == 2
    assert "needs a one-site observable" in capsys.readouterr().err


def test_it_is_reached_from_a_plain_import():
    program = "import mpisim; print(mpisim.analysis.structure_factor.__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) == "structure_factor\n"
