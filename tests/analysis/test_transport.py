"""Diffusion constants and spectra, of known curves and of real runs."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import Run, analysis, simulate
from mpisim.cli import main as mpisim
from mpisim.common.quantities import empty_table
from mpisim.request.configure import make_config
from tests.helpers import sweep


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
    assert "has no weight" in capsys.readouterr().err
    assert mpisim(["report", "results.h5"]) == 0
    page = (here / "results.html").read_text()
    assert all(f">{section}</h2>" in page for section in ("C(r,t)", "Energy diffusion", "Spectral function"))
    assert "BP traps" not in page
