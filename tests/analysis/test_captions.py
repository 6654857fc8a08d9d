"""What the titles, legends and axes of figures say."""

import io
import json
from argparse import Namespace

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from mpisim import InputError, analysis, open_results
from mpisim.analysis.runs import with_exact_twins
from mpisim.cli import main as mpisim
from tests.analysis.test_analysis import made_up
from tests.helpers import sweep


def run(value=0.5, **settings):
    method = {} if "engine" in settings else {"threshold": 1e-3}
    columns = {"c": value, "c_error": 0.01, "expectation": value, "expectation_error": 0.01}
    return made_up({"grid": "3x3", "steps": 2} | method | settings, **columns)


def legend(drawn):
    texts = [text.get_text() for box in drawn.legends for text in box.texts]
    return [text for text in texts if text not in ("error bar", "distance from the exact run")]


@pytest.mark.parametrize("name", ["correlation", "expectation", "spectrum"])
def test_the_title_has_what_the_curves_share(name):
    drawn = analysis.figure(name, [run(hamiltonian="XX + 0.5 Z", state="+z", dephasing=p) for p in (0, 0.1)])
    assert drawn.get_suptitle().startswith("3x3, state=+z, threshold=0.001, H=XX + 0.5 Z")
    assert legend(drawn) == ["dephasing=0", "dephasing=0.1"]


@pytest.mark.parametrize(
    ("models", "axis", "entries"),
    [
        ([{}], "⟨Z₄(t)⟩", []),
        ([{"observable": "X1 Y2"}], "⟨X₁Y₂(t)⟩", []),
        ([{"observable": "mean Z"}], "⟨mean Z⟩", []),
        ([{"grid": "3x3"}, {"grid": "5x5"}], "⟨Z(t)⟩", ["3x3", "5x5"]),
        ([{"observable": "X1"}, {"observable": "Z1"}], "⟨O(t)⟩", ["X1", "Z1"]),
        ([{"observable": "X1"}, {"grid": "5x5"}], "⟨O(t)⟩", ["3x3, O=X1", "5x5, O=Z12"]),
    ],
)
def test_the_axis_or_else_the_legend_names_the_observable(models, axis, entries):
    drawn = analysis.figure("expectation", [run(state="+z", **model) for model in models])
    assert (drawn.axes[0].get_ylabel(), legend(drawn)) == (axis, entries)


def test_a_long_observable_goes_into_the_title():
    drawn = analysis.figure("correlation", run(observable="0.25 Z1 Z2 - 0.75 X5 + 0.125 Y7"))
    assert (drawn.axes[0].get_ylabel(), "0.125 Y7" in drawn.get_suptitle()) == ("C(t)", True)


def test_long_hamiltonians_are_named_by_the_terms_that_differ():
    drawn = analysis.figure(
        "correlation", [run(hamiltonian=f"XX + YY + 0.123 X + 0.456 Z {zz}") for zz in ("", "- 2 ZZ")]
    )
    assert legend(drawn) == ["V=0", "V=−2 ZZ"]
    assert drawn.get_suptitle().endswith("H=0.123 X + XX + YY + 0.456 Z + V")


def test_models_and_methods_are_each_named_once():
    methods = [{"threshold": 2e-3}, {"threshold": 1e-3}, {"engine": "exact"}]
    runs = [run(field / 10, field=field, **method) for method in methods for field in (1, 2, 3)]
    drawn = analysis.figure("correlation", runs)
    assert legend(drawn) == ["h=1", "h=2", "h=3", "threshold=0.002", "threshold=0.001", "exact"]
    finest = [curve for curve in drawn.axes[0].lines if len(curve.get_ydata())][3:6]
    assert [curve.get_ydata()[0] for curve in finest] == [0.1, 0.2, 0.3]
    named = drawn.legends[0].legend_handles[:3]
    assert [to_rgb(curve.get_color()) for curve in finest] == [to_rgb(handle.get_color()) for handle in named]


def test_many_seeds_share_a_name():
    drawn = analysis.figure("correlation", [run(disorder=w, seed=seed) for w in (1, 5) for seed in range(15)])
    assert legend(drawn) == ["disorder=field:1", "disorder=field:5"]
    assert drawn.get_suptitle().endswith("15 seeds")
    with pytest.raises(InputError, match="30 are too many"):
        analysis.figure("correlation", [run(field=field) for field in range(30)])


def test_each_state_has_its_own_colour_band_and_exact_twin():
    runs = [run(state=state) for state in ("+z", "+x")]
    main = analysis.figure("expectation", runs).axes[0]
    assert main.lines[0].get_color() != main.lines[1].get_color()
    assert len(main.collections) == 2
    exact = [run(state=state, engine="exact") for state in ("+z", "+x")]
    assert with_exact_twins(runs[:1], exact) == [runs[0], exact[0]]
    assert with_exact_twins(runs[:1], exact[1:]) == [runs[0], exact[1]]
    assert with_exact_twins(runs[:1], exact[1:], "expectation") == runs[:1]


def test_the_average_of_a_chosen_quantity(here, monkeypatch, capsys):
    assert sweep("--grid 1x2 --engine exact --disorder 1 --seed 1 2 --steps 2 --state +z") == 0
    mean, saved = open_results("results.h5")["expectation"].mean(axis=0), []
    monkeypatch.setattr("mpisim.cli.files.save_figure", lambda drawn, path: saved.append(drawn))
    assert mpisim(["plot", "average", "results.h5", "--quantity", "expectation"]) == 0
    (axes,) = saved[0].axes
    assert axes.lines[0].get_ydata() == pytest.approx(mean)
    capsys.readouterr()
    assert mpisim(["average", "results.h5", "--quantity", "Expectation", "--json"]) == 0
    assert [row["mean"] for row in json.loads(capsys.readouterr().out)] == pytest.approx(mean)
    for figure, quantity, message in (
        ("average", "expectaton", "did you mean expectation"),
        ("average", "spin_z", "a value for each site"),
        ("average", "terms", "no selected run with --disorder has terms"),
        ("lightcone", "expectation", "weight or weight_corrected"),
    ):
        assert mpisim(["plot", figure, "results.h5", "--quantity", quantity]) == 2
        assert message in capsys.readouterr().err


def printed_convergence(runs, monkeypatch, capsys):
    monkeypatch.setattr("mpisim.cli.tables._read", lambda *arguments: (runs, {}, Namespace(json=False)))
    assert mpisim(["convergence", "results.h5"]) == 0
    return capsys.readouterr().out


def test_a_line_past_the_limit_is_there_for_programs_but_is_not_shown(monkeypatch, capsys):
    runs = [run(0.3 + 4e4 * threshold**2, threshold=threshold) for threshold in (2e-3, 1e-3, 5e-4)]
    (row,) = analysis.chi_convergence(runs)
    assert (row["extrapolated"], row["uncertainty"]) == pytest.approx(
        (0.25, 0.07)
    )  # five times as far off as the finest
    assert legend(analysis.figure("convergence", runs)) == ["runs"]
    assert "extrapolated" not in printed_convergence(runs, monkeypatch, capsys)
    monkeypatch.setattr("mpisim.analysis.report._figure", lambda *arguments, **options: "")
    table = analysis.html_report(runs).split(">Convergence</h2>")[1].split("</table>")[0]
    assert ("0.310 ± 0.010" in table, table.count("<th>")) == (True, 6)
    assert "limit" not in table


def test_a_sum_has_minus_signs():
    assert "H=−0.7 X − ZZ" in analysis.figure("correlation", run(hamiltonian="-ZZ - 0.7 X")).get_suptitle()


def test_an_error_of_zero_is_not_drawn():
    below = analysis.figure("correlation", run()).axes[1]
    assert not np.isfinite(below.yaxis.get_transform().transform([0.0])).any()


@pytest.mark.parametrize("table", ["layers", "weights", "retries", "runs"])
def test_each_column_of_a_csv_has_a_name_of_its_own(table):
    analysis.export_csv([], file := io.StringIO(), table)
    names = file.getvalue().strip().split(",")
    assert "records_connected" in names
    assert len(set(names)) == len(names)
