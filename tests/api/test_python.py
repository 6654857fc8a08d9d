"""The Python interface, and the examples that come with it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mpisim
from mpisim.cli import main


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    output = tmp_path_factory.mktemp("python") / "results.h5"
    return mpisim.run_sweep(output, grid=["1x2", "2x2"], field=[1, 2], engine="exact", steps=3, device="cpu")


def test_run_sweep_gives_what_simulate_does(results):
    (run,) = results.select(grid="2x2", field=2)
    assert_array_equal(run["c"], mpisim.simulate("2x2", field=2, engine="exact", steps=3, device="cpu")["c"])
    assert results["field"].tolist() == [1, 2, 1, 2]
    assert (repr(results).count("done"), "2x2 h=2 exact" in repr(run)) == (4, True)


def test_run_sweep_raises_on_bad_input_and_runs_no_demo(here):
    for settings, message in (({"grid": "2x2", "chi": 0}, "chi: must be"), ({}, "grid is missing")):
        with pytest.raises(mpisim.InputError, match=message):
            mpisim.run_sweep(**settings)
    assert not list(here.iterdir())


def test_settings_and_time_select_in_xarray_and_pandas(results):
    expected = results.select(grid="2x2", field=2)[0]["c"][3]
    assert results.to_xarray().sel(field=2).sel(grid="2x2").sel(time=0.3)["c"] == expected
    assert results.to_pandas().query("field == 2 and grid == '2x2' and layer == 3")["c"].item() == expected
    assert np.isnan(results.to_xarray()["weight"].sel(grid="1x2", site=3)).all()
    assert results[0].to_xarray()["correlation"].dims == ("time", "site")


def test_xarray_selects_by_several_settings_at_once(results):
    dataset, expected = results.to_xarray(), results.select(grid="2x2", field=2)[0]["c"][3]
    assert dataset.sel(grid="2x2", engine="exact")["run"].values.tolist() == [2, 3]
    assert dataset.sel(grid="2x2", field=2, time=0.3)["c"] == expected
    assert dataset["c"].sel(run=3, engine="exact").sel(time=0.3) == expected
    assert dataset.c.sel(grid="2x2", field=1.9, time=0.29, method="nearest") == expected
    assert dataset.sel({"grid": ["1x2", "2x2"], "field": slice(1.5, 3)})["run"].values.tolist() == [1, 3]
    assert dataset.drop_vars("seed").isel(time=3).sel(grid="2x2", field=2)["c"] == expected
    for absent in ({"grid": "2x2", "field": 7}, {"run": 0, "grid": "2x2"}):
        with pytest.raises(KeyError):
            dataset.sel(absent)


def test_the_examples_are_copied_and_replace_nothing(here, capsys):
    assert main(["examples", "mine"]) == 0
    assert main(["sweep", "mine/late-times.toml", "--dry-run"]) == 0
    (here / "mine/slurm.sh").write_text("edited")
    assert main(["examples", "mine"]) == 2
    assert (here / "mine/slurm.sh").read_text() == "edited"


def test_a_lattice_is_drawn_before_there_is_a_run(here):
    assert main(["plot", "lattice", "--lattice", "heavy-hex:1x1", "-o", "sites.svg"]) == 0
    assert "<!-- 11 -->" in (here / "sites.svg").read_text()
