"""The model of cost knows that a short run's table is small."""

import pytest

from mpisim import simulate
from mpisim.request.configure import make_config
from mpisim.run.cost import seconds


@pytest.mark.parametrize(
    "model",
    [
        {"grid": "9x9", "field": 2, "dt": 0.03, "steps": 10, "state": "+z"},
        {"grid": "1x30", "field": 0.7, "longitudinal_field": 0.5, "steps": 10},
        {"lattice": "triangular:5x5", "dt": 0.05, "steps": 4},
    ],
)
def test_a_short_quench_costs_about_what_its_true_table_would(model):
    run = simulate(**model, threshold=2e-5)
    assert 1 / 4 < seconds(run.config) / seconds(run.config, [run.table], ahead=0) < 4


def test_a_longer_run_never_costs_less_for_each_layer():
    costs = [seconds(make_config(grid="9x9", threshold=1e-5, steps=n)) / (n + 1) for n in (0, 3, 10, 30, 10**4)]
    assert costs == sorted(costs)
    assert costs[-1] > 100 * costs[1]
