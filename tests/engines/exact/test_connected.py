"""Equal-time correlations, against the expectations of the pairs in the Heisenberg picture."""

import numpy as np
import pytest

import mpisim
from mpisim import InputError, simulate
from mpisim.analysis import figure

pytestmark = pytest.mark.filterwarnings("ignore:dt = 0.3 is large")
QUENCH = {"state": "neel-z", "steps": 3, "dt": 0.3, "longitudinal_field": 0.4, "dtype": "float64"}


def from_pairs(pauli, site, other, **model):
    def mean(observable):
        return simulate(**model, observable=observable, engine="exact", samples=1)["expectation"]

    pair = 1.0 if site == other else mean(f"{pauli}{site} {pauli}{other}")
    return pair - mean(f"{pauli}{site}") * mean(f"{pauli}{other}")


@pytest.mark.filterwarnings("ignore:--samples has no effect")
@pytest.mark.parametrize(
    ("pauli", "model", "picture"),
    [
        ("Z", {"grid": "2x3"}, "heisenberg"),
        ("Y", {"grid": "2x3", "dephasing": 0.05}, "schrodinger"),
        ("X", {"grid": "1x5", "field_schedule": "1+t"}, "heisenberg"),
        ("Y", {"grid": "2x7"}, "schrodinger"),
    ],
)
def test_they_are_the_pairs_less_the_products(pauli, model, picture):
    run = simulate(**QUENCH, **model, observable=f"-2 {pauli}1 + 3", engine="exact", picture=picture, connected=True)
    for other in (0, 1, 4):
        assert run["connected"][:, other] == pytest.approx(from_pairs(pauli, 1, other, **QUENCH, **model), abs=1e-12)
    assert np.abs(run["connected"][-1, 0]) > 1e-3
    assert (run["connected_error"][1:] > 0).all() and (run["connected_error"] < 1e-12).all()


def test_a_target_carries_them_into_the_file(tmp_path):
    results = mpisim.run_sweep(grid="2x3", **QUENCH, target_error=1e-3, connected=True, output=str(tmp_path / "r.h5"))
    exact = simulate("2x3", **QUENCH, engine="exact", connected=True)
    assert results.runs[0].config.target_error
    assert results.runs[0]["connected"] == pytest.approx(exact["connected"], abs=1e-3)
    assert results.to_pandas()["records_connected"].all()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"engine": "exact"}, "those of a state"),
        ({"engine": "exact", "state": "+z", "observable": "Z0 Z1"}, "one Pauli on one site"),
        ({"engine": "exact", "state": "+z", "observable": "mean Z"}, "one Pauli on one site"),
        ({"chi": 4, "state": "+z"}, "the parity engine does not give"),
        ({"threshold": 1e-3, "state": "+z"}, "the pauli engine does not give"),
    ],
)
def test_what_cannot_give_them_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate("2x2", connected=True, **settings)


def test_the_figure_shows_the_light_cone():
    run = simulate("1x7", state="+z", observable="X0", engine="exact", picture="schrodinger", steps=6, connected=True)
    drawn = figure("connected", run)
    (cone,) = (axes.collections[0].get_array() for axes in drawn.axes if axes.get_ylabel() == "distance (bonds)")
    assert cone[0, 1:].tolist() == np.abs(run["connected"][1:, 1]).tolist()
    assert not cone[:, 0].any() and not cone[3:, 1].any() and cone[2, -1] > 0
    with pytest.raises(InputError, match="--connected"):
        figure("connected", simulate("1x2", state="+z", engine="exact", steps=1))
