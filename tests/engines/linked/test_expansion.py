"""The boxes, which of them are equal, and their sum."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpisim import InputError, simulate
from mpisim.engines.linked.coordinates import coordinates
from mpisim.model.catalogue import named_lattice
from mpisim.model.lattice import Lattice
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from tests.linear_algebra import exp_i, string

CRITICAL = {"grid": "11x11", "coupling": 1, "field": 3.044382, "dt": 0.04, "state": "+z"}
XXZ = "XX + YY + 0.6 ZZ + 0.3 X"


def linked(**given):
    return simulate(engine="linked", device="cpu", threads=1, **given)


def exact(**given):
    return simulate(engine="exact", device="cpu", threads=1, **given | {"picture": "schrodinger", "dtype": "float64"})


def boxes(**given):
    return method_of(make_config(engine="linked", **given)).expansion.boxes


def test_the_sum_is_the_definition_with_dense_matrices():
    rows, columns, site, dt, steps = 3, 4, (1, 1), 0.2, 3
    fields = np.random.default_rng(0).uniform(0.5, 2, (rows, columns))

    def value(top, bottom, left, right):
        cells = list(product(range(top, bottom + 1), range(left, right + 1)))
        if site not in cells:
            return 0
        size, bonds = (
            len(cells),
            [(a, b) for a in cells for b in cells if a < b and np.abs(np.subtract(a, b)).sum() == 1],
        )
        half = exp_i(dt / 2 * sum(fields[cell] * string(size, {k: "Z"}) for k, cell in enumerate(cells)))
        coupled = sum((string(size, {cells.index(a): "X", cells.index(b): "X"}) for a, b in bonds), 0 * half)
        state = np.linalg.matrix_power(half @ exp_i(dt * coupled) @ half, steps)[:, 0]
        return np.vdot(state, string(size, {cells.index(site): "Z"}) @ state).real

    expected = 0
    for top, bottom, left, right in product(range(rows), range(rows), range(columns), range(columns)):
        if top <= bottom and left <= right and (bottom - top + 1) + (right - left + 1) <= 5:
            for a, b, c, d in product((0, 1), repeat=4):
                expected += (-1) ** (a + b + c + d) * value(top + a, bottom - b, left + c, right - d)
    model = {"grid": "3x4", "site": site, "coupling": 1, "site_fields": fields.ravel().tolist(), "state": "+z"}
    assert linked(**model, dt=dt, steps=steps, box_sites=6)["expectation"][-1] == pytest.approx(expected, abs=1e-12)


def test_the_critical_quench():
    run = linked(**CRITICAL, steps=15)
    np.testing.assert_allclose(run["expectation"][[9, 12, 15]], [0.8080, 0.8127, 0.8165], atol=1e-4)
    assert np.isnan(run["c"]).all()
    assert run["expectation_error"][9] < 2e-3
    assert "no error bar" not in repr(run)


@pytest.mark.parametrize(
    "model",
    [
        {"grid": "3x3", "hamiltonian": XXZ, "state": "neel-z", "observable": "0.5 X0 Y8 - Z4 + 2"},
        {"lattice": "triangular:2x4", "state": "+x", "field_schedule": "cos(2*t)", "disorder": 1.0},
        {"lattice": "cubic:2x2x2", "state": "+y", "observable": "mean Y", "longitudinal_field": 0.4},
    ],
)
def test_a_lattice_that_fits_one_box_is_exact(model):
    run, expected = linked(**model, steps=12, dtype="float64"), exact(**model, steps=12)
    np.testing.assert_allclose(run["expectation"], expected["expectation"], atol=1e-12)
    assert run["expectation_error"].max() < 1e-11


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    lattice=st.sampled_from(["square:1x14", "square:2x7", "triangular:2x7"]),
    hamiltonian=st.sampled_from(["XX + 0.7 Z", "XZ + 0.5 Y", "XY - YX + 0.4 Z", XXZ]),
    state=st.sampled_from(["+x", "wall-z", "01+r-l01+r-l01"]),
    site=st.integers(0, 13),
    extra=st.sampled_from([{}, {"disorder": "coupling:0.5"}, {"coupling_schedule": "1 + t"}]),
)
def test_short_times_are_exact_in_every_place(lattice, hamiltonian, state, site, extra):
    """A box with another's gates, or in another order, would be off at the second power of dt."""
    model = {"lattice": lattice, "hamiltonian": hamiltonian, "state": state, "observable": f"Y{site}"} | extra
    model |= {"dt": 0.01, "steps": 2, "order": 1, "picture": "schrodinger"}
    run, expected = linked(**model, box_sites=12), exact(**model)
    for name in ("expectation", "spin_x", "spin_y", "spin_z"):
        np.testing.assert_allclose(run[name], expected[name], atol=2e-8)


def test_equal_boxes_run_once():
    clean = boxes(grid="7x7", state="+z", observable="mean Z")
    assert sorted(len(box.sites) for box in clean) == sorted(r * c for r in range(1, 5) for c in range(r, 9 - r))
    assert len(boxes(grid="7x7", state="+z", site=(3, 3), disorder=1.0)) > 100


def test_a_circuit_is_exact_while_its_light_cone_fits_a_box(tmp_path):
    gates = [f"ry({0.3 + 0.1 * q}) q[{q}];" for q in range(14)]
    gates += [f"cx q[{q}], q[{q + 1}];" for first in (0, 1) for q in range(first, 13, 2)]
    path = tmp_path / "brick.qasm"
    path.write_text("\n".join(["OPENQASM 2.0;", 'include "qelib1.inc";', "qreg q[14];", *gates]))
    model = {"circuit": str(path), "observable": "Z7", "state": "+z", "steps": 5}
    run, expected = linked(**model, box_sites=9), exact(**model)
    assert run["expectation_error"][:3].max() < 1e-11 < 1e-3 < run["expectation_error"][5]
    assert (np.abs(run["expectation"] - expected["expectation"]) <= run["expectation_error"] + 1e-14).all()


@pytest.mark.parametrize("lattice", ["square:1x9", "square:4x5", "square:2x6"])
def test_chains_and_rectangles_are_laid_out_in_any_numbering(lattice):
    known = named_lattice(*lattice.split(":"))
    number = np.random.default_rng(1).permutation(known.size).tolist()
    points = coordinates(Lattice(known.size, tuple(tuple(sorted((number[a], number[b]))) for a, b in known.edges)))
    placed = points[number]
    np.testing.assert_array_equal(np.abs(placed - placed[0]).sum(axis=1), known.coordinates().sum(axis=1))


@pytest.mark.parametrize(("name", "grid"), [("triangular", "4x5"), ("cubic", "3x3x4"), ("eagle", None)])
def test_the_bonds_alone_give_other_lattices_their_coordinates(name, grid):
    known = named_lattice(name, grid)
    np.testing.assert_array_equal(coordinates(Lattice(known.size, known.edges)), known.coordinates())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"state": None}, "needs --state"),
        ({"dephasing": 0.01}, "no noise"),
        ({"grid": None, "lattice": "torus:5x5"}, "torus:5x5 is periodic"),
        ({"grid": None, "lattice": [(0, k) for k in range(1, 30)]}, "needs coordinates"),
        ({"box_sites": 3}, "at least 4"),
        ({"observable": "Z0 Z37"}, "at least 30"),
        ({"observable": "Z0 Z120"}, "near sites"),
    ],
)
def test_what_it_cannot_run_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        linked(**CRITICAL | changes)
