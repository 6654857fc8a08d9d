"""A run takes its coarser tables from earlier runs where it can, and no bit shows whether it did."""

from dataclasses import replace

import numpy as np
import pytest

from mpisim import open_results, simulate
from mpisim.devices import Cpu
from mpisim.engines.pauli import reuse
from mpisim.engines.pauli.operator import SparseOperator
from mpisim.engines.team import Store, Team
from mpisim.request.configure import make_config
from mpisim.results.checkpoints import RunFolder
from mpisim.run.simulation import Simulation
from tests.engines.pauli.cases import CASES
from tests.engines.pauli.test_division import rows_alone, rows_until, team_of
from tests.helpers import assert_same_numbers, sweep

MODEL = {"grid": "4x4", "field": 2, "state": "+z", "steps": 10}


@pytest.fixture
def evolved(monkeypatch):
    """The thresholds of the tables that have taken a layer."""
    seen, begin_layer = set(), SparseOperator.begin_layer

    def noting(operator, *arguments):
        seen.add(operator._threshold)
        begin_layer(operator, *arguments)

    monkeypatch.setattr(SparseOperator, "begin_layer", noting)
    monkeypatch.setattr(reuse, "_WORTH_STORING", 0)
    return seen


def store_after(**settings):
    store, config = Store(), make_config(**settings)
    rows_until(Simulation(config, Team(Cpu(), store=store)), config.steps)
    return store


def rows_with(store, config):
    return rows_until(Simulation(config, Team(Cpu(), store=store)), config.steps)


@pytest.mark.parametrize("case", CASES)
def test_a_finer_run_has_the_same_bits_with_and_without_the_run_before(case, evolved):
    config = make_config(**CASES[case])
    store = store_after(**CASES[case] | {"threshold": 2 * config.threshold})
    evolved.clear()
    rows = rows_with(store, config)
    if "max_terms" not in CASES[case]:
        assert 2 * config.threshold not in evolved
    np.testing.assert_equal(rows, rows_alone(config))


@pytest.mark.parametrize(
    ("before", "now", "expected"),
    [
        ({"threshold": 4e-3}, {}, {1e-3, 2e-3}),
        ({"threshold": 2e-3, "steps": 9}, {}, {1e-3, 2e-3, 4e-3}),
        ({"threshold": 2e-3, "steps": 11}, {}, {1e-3}),
        ({"threshold": 2e-3, "dtype": "float64"}, {}, {1e-3, 2e-3, 4e-3}),
        ({"threshold": 2e-3, "symmetry": False}, {}, {1e-3, 2e-3, 4e-3}),
        ({"threshold": 2e-3, "max_terms": 400}, {}, {1e-3, 2e-3, 4e-3}),
        ({"threshold": 2e-3}, {"max_terms": 2000}, {1e-3, 2e-3, 4e-3}),
    ],
)
def test_only_a_table_that_would_come_out_the_same_is_reused(before, now, expected, evolved):
    store, config = store_after(**MODEL | before), make_config(**MODEL, **now, threshold=1e-3)
    evolved.clear()
    rows = rows_with(store, config)
    assert evolved == expected
    np.testing.assert_equal(rows, rows_alone(config))


@pytest.mark.parametrize("pictures", [("heisenberg", "schrodinger"), ("schrodinger", "heisenberg")])
def test_a_table_of_the_other_picture_is_not_reused(pictures, evolved):
    """Both give the same C(t), but they truncate other operators."""
    model = {"grid": "2x3", "steps": 6, "amplitude_damping": 0.05}
    store = store_after(**model, threshold=8e-3, picture=pictures[0])
    config = make_config(**model, threshold=4e-3, picture=pictures[1])
    np.testing.assert_equal(rows_with(store, config), rows_alone(config))


@pytest.mark.parametrize(("steps", "keeps_store", "members"), [(10, True, 1), (10, False, 2), (14, True, 1)])
def test_a_checkpoint_goes_on_without_the_store_and_beyond_it(steps, keeps_store, members, evolved, tmp_path):
    store, config = store_after(**MODEL, threshold=2e-3), make_config(**MODEL, threshold=1e-3)
    simulation = Simulation(config, Team(Cpu(), store=store))
    rows_until(simulation, 7)
    folder = RunFolder(tmp_path, config)
    folder.save(folder.checkpoint, simulation)
    config = replace(config, steps=steps)
    with team_of(members) as team:
        team.store = store if keeps_store else Store()
        rows = rows_until(RunFolder(tmp_path, config).load(folder.checkpoint, team)[1], steps)
    np.testing.assert_equal(rows, rows_alone(config))


def test_a_targets_rungs_evolve_no_table_twice_and_equal_single_runs(evolved, here, monkeypatch):
    first_layers, noting = [], SparseOperator.begin_layer

    def counting(operator, layer, most_strings):
        first_layers.extend([operator._threshold] * (layer == 1))
        noting(operator, layer, most_strings)

    monkeypatch.setattr(SparseOperator, "begin_layer", counting)
    simulate("5x5", steps=20, engine="pauli", target_error=2e-3)
    assert len(set(first_layers)) == len(first_layers) > 3
    in_python, first_layers[:] = list(first_layers), []
    assert sweep("--grid 5x5 --steps 20 --engine pauli --target-error 2e-3") == 0
    assert first_layers == in_python
    last = open_results("results.h5")[-1]
    assert_same_numbers([last], [simulate("5x5", steps=20, threshold=last.config.threshold)])
