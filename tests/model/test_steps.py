"""The Trotter step: the order of its groups, its doses of noise, the direction of its bonds, and its schedules."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import InputError, open_results, simulate
from mpisim.request.configure import make_config
from tests.helpers import sweep

ENGINES = ["dense", "pauli", "exact"]
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
CURRENT = {"hamiltonian": "XY - YX", "dt": 0.01, "steps": 50, "state": "1000", "observable": "Z2"}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def last_value(engine="exact", **model):
    return simulate(engine=engine, chi=64, threshold=1e-12, dtype="float64", **model)["expectation"][-1]


def terms(**model):
    found = make_config(engine="pauli", **model).problem.energy.terms
    return {" ".join(f"{'IXYZ'[p]}{site}" for site, p in string): weight for string, weight in found.items() if weight}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_first_order_xxz_step_keeps_the_total_z(engine):
    model = {"grid": "1x6", "hamiltonian": "XX + YY + 0.5 ZZ", "state": "+z", "observable": "mean Z"}
    assert last_value(engine, order=1, dt=0.2, steps=3, **model) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("picture", ["heisenberg", "schrodinger"])
@pytest.mark.parametrize("engine", ENGINES)
def test_first_order_turns_the_state_about_z_then_y_then_x(engine, picture):
    model = {"grid": "1x1", "hamiltonian": "X + Y + Z", "state": "+x", "observable": "Z0", "picture": picture}
    assert last_value(engine, order=1, dt=0.5, steps=1, **model) == pytest.approx(0.462426, abs=1e-6)


@pytest.mark.parametrize("hamiltonian", ["1e-9 XX + 1e-9 ZZ", "1e-9 ZZ", "1e-9 X0 X1 + 1e-9 Z0 Z1 + 1e-9 Z1 Z2"])
@pytest.mark.parametrize("engine", ENGINES)
def test_first_order_gives_each_bond_one_dose_of_noise(engine, hamiltonian):
    model = {"grid": "1x3", "hamiltonian": hamiltonian, "state": "+z", "lindblad": "0.01 X", "order": 1, "steps": 1}
    assert last_value(engine, observable="Z0", **model) == pytest.approx(np.exp(-0.02))
    assert last_value(engine, observable="Z1", **model) == pytest.approx(np.exp(-0.04))


@pytest.mark.parametrize("lattice", ["torus:1x4", "cylinder:4x1", "ring.txt", RING, nx.DiGraph(RING)], ids=str)
def test_a_current_runs_one_way_round_a_ring(here, lattice):
    (here / "ring.txt").write_text("0 1\n1 2\n2 3\n3 0\n")
    assert last_value(lattice=lattice, **CURRENT) == pytest.approx(-0.0027, abs=5e-5)


def test_a_width_of_2_has_each_bond_both_ways():
    assert terms(lattice="torus:1x2", hamiltonian="XY + 0.5 ZZ") == {"X0 Y1": 1, "Y0 X1": 1, "Z0 Z1": 1}
    assert terms(lattice="torus:1x2", hamiltonian="XY - YX") == {}


@pytest.mark.parametrize(
    ("lattice", "expected"),
    [
        ([(1, 0, 2.0), (1, 2)], {"Z0 X1": 2, "X1 Z2": 1}),
        ([("b", "a"), ("b", "c")], {"Z0 X1": 1, "X1 Z2": 1}),
        (nx.Graph([(1, 0), (1, 2)]), {"Z0 X1": 1, "X1 Z2": 1}),
        ([(1, 0), (0, 1), (2, 1), (1, 2)], {"X0 Z1": 1, "X1 Z2": 1}),
        (np.eye(4, k=-1), {"X0 Z1": 1, "X1 Z2": 1, "X2 Z3": 1}),
    ],
    ids=["list", "names", "networkx", "both ways", "matrix"],
)
def test_a_bond_points_as_its_graph_writes_it(lattice, expected):
    assert terms(lattice=lattice, hamiltonian="XZ") == expected


@pytest.mark.parametrize("lattice", ["torus:1x4", RING], ids=str)
def test_noise_follows_the_direction_too(lattice):
    model = {"lattice": lattice, "hamiltonian": "1e-9 ZZ", "lindblad": "0.1 XZ", "order": 1, "steps": 1, "state": "+z"}
    assert_allclose([last_value(observable=f"Z{site}", **model) for site in range(4)], np.exp(-0.2))


def test_directions_name_a_run_only_where_they_matter():
    def keys(**model):
        return {make_config(lattice=bonds, chi=4, **model).key for bonds in (RING, [*RING[:3], (0, 3)])}

    assert len(keys()) == len(keys(hamiltonian="XY + YX + ZZ", lindblad="0.1 XX")) == 1
    assert len(keys(hamiltonian="XY")) == len(keys(lindblad="0.1 XZ")) == 2


@pytest.mark.parametrize("engine", ["parity", *ENGINES])
def test_a_ramp_may_end_with_the_run(engine):
    model = {"grid": "1x2", "chi": 16, "threshold": 1e-9, "dtype": "float64", "steps": 20, "state": "+x"}
    ending = simulate(engine=engine, field_schedule="sqrt(1 - t/2)", **model)
    endless = simulate(engine="exact", field_schedule="sqrt(abs(1 - t/2))", **model)
    for name in ("c", "expectation", "correlation"):
        assert_allclose(ending[name], endless[name], atol=1e-6)


def test_a_ramp_may_not_end_before_the_run():
    with pytest.raises(InputError, match=r"no value at t = 2\.05"):
        make_config(grid="1x2", chi=4, steps=21, field_schedule="sqrt(1 - t/2)")


def test_a_grids_site_may_be_given_by_its_number(here, capsys):
    assert make_config(grid="3x3", chi=2, site=5).key == make_config(grid="3x3", chi=2, site=(1, 2)).key
    assert sweep("--grid 3x3 --chi 2 --steps 0 --site 4 8") == 0
    assert [run.config.site for run in open_results("results.h5")] == [(1, 1), (2, 2)]
    for sites, message in (("1 1", "write row,column"), ("1 2", "one site or two"), ("9", "numbered 0 to 8")):
        assert sweep(f"--grid 3x3 --chi 2 --site {sites}") == 2
        assert message in capsys.readouterr().err
