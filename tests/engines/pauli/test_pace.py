"""A table that hardly grows creates its last strings in batches."""

import numpy as np

from mpisim import simulate
from mpisim.engines.pauli import pace
from mpisim.request.configure import make_config
from mpisim.results.checkpoints import RunFolder
from mpisim.run.simulation import Simulation
from tests.engines.pauli.test_division import rows_alone, rows_until, team_of

MODEL = {"grid": "5x5", "threshold": 8e-4, "steps": 44}


def test_batches_cost_next_to_no_strings_and_no_accuracy(monkeypatch):
    batched = simulate(**MODEL)
    monkeypatch.setattr(pace, "_PERIOD", 1)
    steady = simulate(**MODEL)
    growth = np.diff(batched["terms"], prepend=0)[24:]
    assert growth[::8].sum() > growth.sum() / 2
    assert batched["terms"][-1] > 0.97 * steady["terms"][-1]
    assert np.abs(batched["c"] - steady["c"]).max() < steady["c_error"].max() / 10


def test_a_quiet_table_wakes_when_a_schedule_starts_it_again(monkeypatch):
    model = {"grid": "4x4", "threshold": 1e-3, "steps": 30, "dt": 0.1, "field": 2}
    model["coupling_schedule"] = "1 - exp(-((t - 1.35) / 0.55)**20)"
    batched = simulate(**model)
    monkeypatch.setattr(pace, "_PERIOD", 1)
    steady = simulate(**model)
    assert batched["terms"][9] > pace._FEWEST_STRINGS
    assert batched["terms"][-1] > 1.5 * batched["terms"][17] > 0.9 * 1.5 * steady["terms"][17]
    assert np.abs(batched["c"] - steady["c"]).max() < steady["c_error"].max() / 4


def test_a_quiet_table_resumes_on_other_members_with_the_same_bits(tmp_path):
    config = make_config(**MODEL)
    folder = RunFolder(tmp_path, config)
    with team_of(2) as team:
        simulation = Simulation(config, team)
        rows_until(simulation, 26)
        folder.save(folder.checkpoint, simulation)
    with team_of(1) as team:
        rows = rows_until(folder.load(folder.checkpoint, team)[1], config.steps)
    np.testing.assert_equal(rows, rows_alone(config))
