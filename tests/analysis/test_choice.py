"""Refinements and outdated runs in tables, figures and averages."""

import json
import shutil
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

from mpisim import analysis, open_results, run_sweep, simulate
from mpisim.cli import main as mpisim
from mpisim.run.summary import advice
from tests.helpers import sweep

SCHEDULED = "--grid 1x3 --chi 8 --steps 2 --state +z --coupling-schedule t --disorder 1 --seed 0 1"


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    path = tmp_path_factory.mktemp("target") / "results.h5"
    run_sweep(path, grid="1x4", disorder=1.5, seed=[3, 4], steps=4, target_error=0.02, engine="pauli", device="cpu")
    return path


@pytest.fixture(scope="module")
def outdated(tmp_path_factory):
    """Its runs count as computed before the fix of a scheduled state's error bar, and hold a wrong value."""
    path = tmp_path_factory.mktemp("outdated") / "results.h5"
    assert sweep(f"{SCHEDULED} --output {path}") == 0
    with h5py.File(path, "r+") as file:
        file["revision"][:], file["expectation"][:] = 0, 0.123
    return path


def rows_of(capsys, *arguments):
    capsys.readouterr()
    assert mpisim([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def curves(drawn):
    return [line.get_label() for line in drawn.axes[0].lines]


def test_an_average_is_over_the_answers_alone(target, capsys):
    results = open_results(target)
    (row,) = analysis.disorder_average(results)
    assert row["mean"] == pytest.approx((results[0]["c"] + results[1]["c"]) / 2)
    assert len(analysis.disorder_average(results, refinements=True)) > 1
    assert [row["seeds"] for row in rows_of(capsys, "average", target, "--time", 0.4)] == [2]
    assert len(rows_of(capsys, "average", target, "--time", 0.4, "--refinements")) > 1


@pytest.mark.parametrize(("name", "answers"), [("correlation", 2), ("average", 1), ("spectrum", 2)])
def test_a_figure_shows_the_answers_alone(target, here, monkeypatch, name, answers):
    results, saved = open_results(target), []
    monkeypatch.setattr("mpisim.cli.files.save_figure", lambda drawn, path: saved.append(curves(drawn)))
    for flags in ([], ["--refinements"]):
        assert mpisim(["plot", name, str(target), *flags]) == 0
    assert saved == [curves(analysis.figure(name, results, refinements=shown)) for shown in (False, True)]
    assert len(saved[0]) == answers < len(saved[1])


def test_refinements_that_are_asked_for_are_shown(target, capsys):
    results = open_results(target)
    assert len(curves(analysis.figure("correlation", results[2]))) == 1
    assert {row["run"] for row in rows_of(capsys, "spectrum", target, "--run", 0, 2)} == {0, 2}
    assert analysis.figure("timeline", results).axes[0].patches


def test_the_report_shows_the_answers_alone(target, here, monkeypatch):
    monkeypatch.setattr("mpisim.analysis.report._figure", lambda *arguments, **options: "")
    assert "threshold=" not in analysis.html_report(open_results(target))
    for flags in ([], ["--refinements"]):
        assert mpisim(["report", str(target), "-o", "page.html", *flags]) == 0
        assert ("threshold=" in (here / "page.html").read_text()) == bool(flags)


def test_listings_keep_every_run_and_mark_the_refinements(target, here, capsys):
    results = open_results(target)
    expected = [False, False] + [True] * (len(results) - 2)
    assert [row["is_refinement"] for row in rows_of(capsys, "summary", target)] == expected
    assert repr(results).count("done, refinement") == len(results) - 2
    assert results.to_pandas().query("layer == 0")["is_refinement"].tolist() == expected
    assert results.to_xarray().sel(is_refinement=False)["run"].values.tolist() == [0, 1]
    for table in ("layers", "runs"):
        assert mpisim(["export", str(target), "--table", table, "-o", "rows.csv"]) == 0
        assert pd.read_csv("rows.csv").groupby("run")["is_refinement"].first().tolist() == expected


def test_a_hamiltonians_target_names_the_trotter_error(target, capsys):
    assert mpisim(["summary", str(target)]) == 0
    assert "that of the Trotter circuit" in capsys.readouterr().out
    answer, refinement = open_results(target)[1:3]
    assert ("Trotter" in repr(answer), "Trotter" in repr(refinement)) == (True, False)


def test_a_met_target_is_not_told_to_refine(target):
    answer = open_results(target)[0]
    answer["energy_drift"][:] = 0.2
    assert "the target is met" in str(advice([answer]))
    assert "Refine the run" not in str(advice([answer]))
    answer["c_error"][-1] = 0.5
    assert "Refine the run" in str(advice([answer]))


def test_an_outdated_run_is_never_used_in_silence(outdated, capsys):
    results = open_results(outdated)
    assert results[0].correction in rows_of(capsys, "summary", outdated)[0]["warnings"]
    assert set(results.to_pandas()["correction"]) == {results[0].correction}
    with pytest.warns(UserWarning, match="outdated"):
        assert analysis.disorder_average(results)[0]["settings"].endswith("(outdated)")
    with pytest.warns(UserWarning, match="outdated"):
        assert all(label.endswith("(outdated)") for label in curves(analysis.figure("expectation", results)))
    for command in ("average", "spectrum"):
        assert mpisim([command, str(outdated)]) == 0
        assert capsys.readouterr().err.count("warning: this uses outdated runs") == 1


def test_an_outdated_run_gives_way_to_its_twin(outdated, here, capsys):
    shutil.copy(outdated, "results.h5")
    assert sweep(SCHEDULED) == 0
    results = open_results("results.h5")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (row,) = analysis.disorder_average(results[::-1], "expectation")
        assert len(curves(analysis.figure("expectation", results))) == 2
    assert row["mean"] == pytest.approx(results["expectation"][2:].mean(axis=0))
    assert rows_of(capsys, "average", "results.h5")[-1]["mean"] == pytest.approx(row["mean"][-1])


@pytest.mark.parametrize(
    ("extrapolate", "series"),
    [
        (analysis.chi_convergence, [{"chi": chi, "steps": 2} for chi in (4, 8)]),
        (analysis.multi_product, [{"chi": 4, "total_time": 0.2, "steps": steps} for steps in (1, 2)]),
    ],
)
def test_extrapolations_of_outdated_runs(extrapolate, series):
    first, second = (simulate("1x2", device="cpu", **settings) for settings in series)
    wrong = replace(second, table=second.table | {"c": np.full(second.layers, 0.5)}, correction="c was wrong")
    with pytest.warns(UserWarning, match="c was wrong"):
        assert extrapolate([first, wrong])[0]["settings"].endswith("(outdated)")
    assert extrapolate([first, second, wrong])[0]["values"] == extrapolate([first, second])[0]["values"]
