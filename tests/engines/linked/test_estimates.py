"""The values and their error bars, against exact answers on lattices that are larger than the boxes."""

from itertools import pairwise

import numpy as np
import pytest

from mpisim import simulate
from mpisim.devices import Cpu
from mpisim.refine.goal import Goal
from mpisim.request.configure import make_config
from mpisim.run.loop import run_config
from mpisim.run.summary import warnings
from tests.engines.linked.test_expansion import CRITICAL, XXZ, exact, linked

pytestmark = pytest.mark.filterwarnings("ignore:dt = ")


def errors(run, expected, name="expectation"):
    return np.abs(run[name] - expected[name]) - 1e-13


@pytest.mark.parametrize(
    "model",
    [
        {"grid": "3x5", "state": "+z", "site": (0, 3), "disorder": 2.0, "dt": 0.1},
        {"grid": "2x7", "state": "neel-z", "hamiltonian": XXZ, "site": (1, 2), "dt": 0.05},
        {"lattice": "triangular:3x5", "state": "+x", "observable": "X6", "field": 2, "dt": 0.05},
        {"lattice": "honeycomb:1x3", "state": "+y", "observable": "Y4", "coupling_schedule": "t", "dt": 0.15},
    ],
)
def test_the_bars_hold_and_say_something(model):
    model |= {"steps": 16, "connected": True}
    run, expected = linked(**model, box_sites=10), exact(**model)
    assert (errors(run, expected) <= run["expectation_error"]).all()
    assert np.mean(errors(run, expected, "connected") <= run["connected_error"]) > 0.98
    assert run["expectation_error"][3] < 1e-2
    assert run["connected_error"][3].max() < 5e-2


def test_a_front_from_beyond_the_boxes_is_noticed():
    """No box reaches the wall, so all orders give 1 for ever."""
    model = {"grid": "1x14", "hamiltonian": "XX + YY", "state": "wall-z", "site": 1, "dt": 0.1, "steps": 25}
    run, expected = linked(**model, box_sites=6), exact(**model)
    np.testing.assert_allclose(run["expectation"], 1, atol=1e-9)
    assert expected["expectation"][-1] < 0.7
    assert (errors(run, expected) <= run["expectation_error"]).all()
    assert run["expectation_error"][3] < 1e-3


def test_spins_far_from_a_wall_are_left_out_once_its_front_comes():
    """The observable sits at the wall, so its own boxes hold every kind of bond."""
    model = {"grid": "1x20", "hamiltonian": "XX + YY", "state": "wall-z", "dt": 0.15, "steps": 16}
    run, expected = linked(**model, box_sites=7, picture="schrodinger"), exact(**model)
    assert np.isfinite(run["spin_z"][2]).all()
    assert np.nanmax(np.abs(run["spin_z"] - expected["spin_z"])) < 0.05


def circuit_file(folder, gates):
    path = folder / "gates.qasm"
    path.write_text("\n".join(['OPENQASM 2.0; include "qelib1.inc"; qreg q[16];', *gates]))
    return str(path)


def test_a_qubit_that_comes_by_a_winding_route_is_noticed(tmp_path):
    """The other bonds of the grid offer shorter paths, which carry nothing."""
    spiral = [0, 1, 2, 3, 7, 11, 15, 14, 13, 12, 8, 4, 5, 6, 10, 9]
    gates = ["x q[0];", *(f"swap q[{a}], q[{b}];" for a, b in pairwise(spiral))]
    gates += [f"cz q[{a}], q[{b}];" for a, b in make_config(grid="4x4", engine="exact").graph.edges]
    run = linked(circuit=circuit_file(tmp_path, gates), state="+z", observable="Z9", box_sites=9)
    assert abs(run["expectation"][-1] + 1) <= run["expectation_error"][-1]


def test_a_partner_that_is_carried_beyond_the_boxes_is_noticed(tmp_path):
    gates = ["h q[0]; cx q[0], q[1];", *(f"swap q[{a}], q[{a + 1}];" for a in range(1, 15))]
    run = linked(circuit=circuit_file(tmp_path, gates), state="+z", observable="Z0", box_sites=6, connected=True)
    assert abs(run["connected"][-1, 15] - 1) <= run["connected_error"][-1, 15]
    assert run["expectation_error"][-1] < 1e-9


@pytest.mark.parametrize("site", [13, 19])
def test_a_front_on_many_paths_does_not_outrun_the_bar(site):
    model = {"grid": "4x5", "hamiltonian": "XX + YY", "state": "1" + "0" * 19, "site": site, "dt": 0.1, "steps": 12}
    run = linked(**model, box_sites=9)
    assert (errors(run, exact(**model)) <= run["expectation_error"] + 1e-8).all()


def test_a_series_that_has_diverged_says_so_and_claims_nothing():
    run = linked(**CRITICAL | {"dt": 0.1}, steps=25, box_sites=9, picture="schrodinger")
    assert (run["expectation_error"][12:] >= 1 + np.abs(run["expectation"][12:])).all()
    assert "--box-sites 12" in warnings(run)["uninformative"]
    assert "diverged" in warnings(run)
    assert np.isfinite(run["spin_z"][2]).all()
    assert np.isnan(run["spin_z"][12:]).all()


def test_single_precision_stays_within_the_bar():
    """At such short times all orders agree, and rounding is all the error there is."""
    model = {"grid": "7x7", "state": "bloch:0.6/0/0.8", "dt": 1e-3, "steps": 20}
    single, double = linked(**model), linked(**model, dtype="float64")
    assert (errors(single, double) <= single["expectation_error"]).all()
    assert single["expectation_error"].max() < 2e-4


def test_a_target_climbs_the_orders():
    goal = Goal(make_config(**CRITICAL, steps=9, target_error=1e-3, effort="1m"))
    made = []
    answer = goal.meet(lambda config: made.append(config) or run_config(config, Cpu(), 1))
    assert max(config.box_sites for config in made if config.engine == "linked") >= 16
    assert answer.table["expectation"][9] == pytest.approx(0.80796, abs=1e-4)
    assert answer.table["expectation_error"].max() <= 1e-3
    assert np.isfinite(answer.table["c"]).all()
    assert np.isfinite(answer.table["correlation"]).all()


def test_a_target_can_be_kept_to_this_engine():
    run = simulate(**CRITICAL, steps=5, target_error=1e-3, engine="linked", connected=True, device="cpu")
    assert run["expectation_error"].max() <= 1e-3
    assert run["connected"][5, 61] != 0
    assert "no error bar" not in warnings(run)


def test_a_target_under_a_schedule_still_gives_the_spins():
    goal = Goal(make_config(grid="5x6", state="+z", field_schedule="1+t", dt=0.05, steps=3, target_error=1e-4))
    answer = goal.meet(lambda config: run_config(config, Cpu(), 1))
    assert np.isfinite(answer.table["spin_z"]).all()
