"""Ranges of seeds, rings, averages over the lattice, and fields from a file."""

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpisim import InputError, open_results, simulate
from mpisim.request.configure import expand, make_config
from mpisim.settings.sweep_spec import read_settings_of_a_sweep, read_sweep
from tests.helpers import sweep

FIELDS = (0.5, -1.25, 2.0, 3.5, 0.0, -0.75)


def exactly(**settings):
    return simulate(engine="exact", dtype="float64", steps=3, device="cpu", **settings)


@given(st.integers(0, 10**6), st.integers(0, 30))
def test_a_range_of_seeds_has_both_ends(first, more):
    choices, _ = read_settings_of_a_sweep({"seed": [f"{first}-{first + more}", "2000000,3000000–3000001"]})
    assert choices["seed"] == [*range(first, first + more + 1), 2000000, 3000000, 3000001]


def test_the_shorthands_run_and_select_from_the_command_line(here):
    assert sweep('--lattice ring:4 --disorder 1 --seed 0-2 --observable "staggered Z" --engine exact --steps 1') == 0
    results = open_results("results.h5")
    assert results["seed"].tolist() == [0, 1, 2]
    assert results["grid"].tolist() == ["ring:4"] * 3
    assert len(results.select(seed="1-5", lattice="ring:4", observable="Staggered_z")) == 2
    assert not results.select(lattice="ring:6")


def test_a_ring_is_a_closed_chain():
    bonds = [(site, (site + 1) % 5) for site in range(5)]
    model = {"hamiltonian": "XY + 0.3 Z + ZZ", "site": 4}
    np.testing.assert_allclose(exactly(lattice="ring:5", **model).c, exactly(lattice=bonds, **model).c, atol=1e-12)


def test_a_file_named_ring_is_still_a_file(here):
    for name in ("ring", "ring12"):
        (here / name).write_text("0 1\n1 2\n")
        assert make_config(lattice=name, chi=2).graph.size == 3


@pytest.mark.parametrize(
    ("lattice", "average", "written_out"),
    [
        ("square:2x2", "staggered Z", "(Z0 - Z1 - Z2 + Z3) / 4"),
        ("square:1x3", "staggered x", "(X0 - X1 + X2) / 3"),
        ("ring:3", "mean ZZ", "(Z0 Z1 + Z1 Z2 + Z2 Z0) / 3"),
        ("ring:3", "mean XY", "(X0 Y1 + X1 Y2 + X2 Y0) / 3"),
        ([(1, 0), (1, 2)], "mean XY", "(X1 Y0 + X1 Y2) / 2"),
        ("cylinder:2x2", "mean ZZ", "(Z0 Z1 + Z2 Z3 + 2 Z0 Z2 + 2 Z1 Z3) / 6"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*periodic width")
def test_an_average_is_its_sum(lattice, average, written_out):
    state = "bloch:0.6/0/0.8:0/0.6/0.8:0/0/-1" + ":1/0/0" * ("2x2" in lattice)
    short, long = (exactly(lattice=lattice, state=state, observable=text) for text in (average, written_out))
    np.testing.assert_allclose([short.c, short.expectation], [long.c, long.expectation], atol=1e-12)


def test_the_staggered_magnetisation_of_the_neel_state_is_one():
    run = exactly(lattice="honeycomb:1x1", state="neel-z", observable="staggered Z")
    assert run.expectation[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"grid": "2x2", "seed": "5-3"}, "runs backwards; write 3-5"),
        ({"grid": "2x2", "seed": "0-99999999999"}, "more values than the limit"),
        ({"lattice": "ring"}, "as ring:12"),
        ({"lattice": "ring:3x4"}, "as ring:12"),
        ({"lattice": "ring:0"}, "as ring:12"),
        ({"lattice": "ring:99999999"}, "limit of 10,000 sites"),
        ({"lattice": "ring:5", "observable": "staggered Z"}, "loop of odd length"),
        ({"grid": "1x1", "observable": "mean ZZ"}, "this lattice has none"),
        ({"grid": "2x2", "observable": "staggered ZZ"}, "too many letters"),
        ({"grid": "2x2", "site_fields": "absent.csv"}, "cannot read absent.csv"),
        ({"grid": "2x2", "site_fields": ["a.csv", "b.csv"]}, "one file"),
        ({"grid": "2x3", "site_fields": np.ones((3, 2))}, "the table is 3x2"),
    ],
)
def test_a_wrong_shorthand_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        make_config(chi=2, **settings)


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-1.25\n2\n3.5\n0\n-0.75\n",
        "# h\n0.5, -1.25, 2, 3.5, 0, -0.75",
        "0.5 -1.25 2\r\n3.5 0 -0.75\r\n",
        "Sample 3\nh\n0.5\n-1.25\n2\n3.5\n0\n-0.75\n",
        "g;Site;h (meV)\n9;5;-0,75\n9;0;0,5\n9;1;-1,25\n9;2;2\n9;3;3,5\n9;4;0\n",
        "2 -1.25\n1 0.5\n3 2\n4 3.5\n5 0\n6 -0.75\n",
        "[[0.5, -1.25, 2],\n [3.5, 0, -0.75]]",
        pandas.Series(FIELDS).to_csv(),
        pandas.DataFrame({"h": FIELDS}).to_csv(),
        pandas.DataFrame(np.reshape(FIELDS, (2, 3))).to_csv(),
    ],
)
def test_a_file_of_fields_gives_the_run_of_its_numbers(here, text):
    (here / "my fields").write_text(text)
    typed = make_config(grid="2x3", chi=2, site_fields=FIELDS)
    assert make_config(grid="2x3", chi=2, site_fields="my fields").key == typed.key


def test_fields_come_from_arrays_and_from_beside_a_sweep_file(here):
    (here / "study").mkdir()
    np.save(here / "study/h.npy", np.reshape(FIELDS, (2, 3)))
    (here / "study/sweep.toml").write_text('grid = "2x3"\nchi = 2\nsite-fields = "h.npy"')
    assert expand(read_sweep(here / "study/sweep.toml", {})[0]).configs[0].site_fields == FIELDS
    for fields in (here / "study/h.npy", np.reshape(FIELDS, (2, 3)), pandas.Series(FIELDS)):
        assert make_config(grid="2x3", chi=2, site_fields=fields).site_fields == FIELDS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no numbers"),
        ("1\n2\n", "2 are given, and 1x3 has 3 sites"),
        ("1\nnan\n2\n", "site 1: 'nan' is not a finite number"),
        ("0,5\n1,5\n2,5\n", "could be a decimal comma"),
        ("site,a,b\n0,1,2\n1,1,2\n2,1,2\n", "must name one column h"),
        ("site,h\n0,1\n0,2\n2,3\n", "each number from 0 to 2 once"),
        ("site,h\n0,1\n1,\n2,3\n", "line 3"),
        ("row,col,h\n0,1,1\n0,0,2\n0,2,3\n", "not in the order of row"),
        ("col,row,h\n0,0,1\n0,1,2\n1,0,3\n", "not in the order of row"),
        ("x,y,h\n0,0,1\n0,1,2\n1,0,3\n", "order of the sites"),
        ("x,h\n0.5,1\n-0.5,2\n1.5,3\n", "order of the sites"),
        (",h\n1,1\n0,2\n2,3\n", "order of the sites"),
    ],
)
def test_a_doubtful_file_of_fields_is_refused(here, text, cause):
    (here / "h.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        make_config(grid="1x3", chi=2, site_fields="h.csv")
