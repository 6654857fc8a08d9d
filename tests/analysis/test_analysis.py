import csv
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpisim import InputError, Run, analysis, open_results, simulate
from mpisim.analysis.figures.maps import _weight_colours
from mpisim.analysis.views import FIGURES, save_figure
from mpisim.cli import main as mpisim
from mpisim.common.quantities import empty_table
from mpisim.request.configure import make_config
from tests.helpers import sweep

ODD_NAME = "=<script>$a_{$.txt"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A file with several kinds of run, one of which never started."""
    folder = tmp_path_factory.mktemp("analysis")
    (folder / ODD_NAME).write_text("0 1\n1 2\n2 0\n2 3")
    for model in (
        "--grid 3x3 --chi 2 3 4 --engine parity exact --steps 6 --dt 0.25 --doubling-chi 3",
        f"--lattice '{folder / ODD_NAME}' --chi 8 --total-time 0.4 --steps 2 4 --state +z",
        "--grid 9x9 --chi 900",
        "--grid 1x2 --chi 4 --disorder 1 --seed 1 2 --steps 2",
        "--grid 1x2 --engine exact --disorder 1 --seed 1 --steps 2 --state +z --connected",
        "--grid 1x2 --chi 4 --steps 2 --amplitude-damping 0.01 --noise-scale 1 2",
    ):
        sweep(f"{model} --output {folder}/results.h5")
    return folder / "results.h5"


def made_up(settings, **columns):
    config = make_config(**settings)
    table = empty_table(config.steps + 1, config.graph.size, 3)
    for name, values in {"time": config.dt * np.arange(config.steps + 1), **columns}.items():
        table[name][:] = values
    return Run(config, table)


def test_selection(path):
    results = open_results(path)
    assert [run.config.chi for run in results.select(grid="3X3", chi=[2, 4])] == [2, 4]
    assert len(results.select(lattice=ODD_NAME, total_time=0.4)) == 2
    assert results.select(engine="exact", grid="3x3")["c"].shape == (1, 21)
    with pytest.raises(InputError, match="did you mean chi"):
        results.select(chii=2)


def test_radii_and_entropy_of_a_known_map():
    weights = np.zeros((3, 9))
    weights[0, 4], weights[1, [0, 5]], weights[2] = 1, 0.5, 0.75
    found = analysis.spreading(made_up({"grid": "3x3", "chi": 2, "steps": 2}, weight=weights))
    assert found["r_l1"] == pytest.approx([0, 1.5, 12 / 9])
    assert found["r_l2"] == pytest.approx([0, 1.5**0.5, (12 / 9) ** 0.5])
    assert found["s_frac"] == pytest.approx([0, np.log(2) / np.log(9), 1])
    assert found["c4_deviation"] == pytest.approx([0, 0.5, 0])


def test_the_front_of_a_critical_chain_moves_at_its_group_velocity():
    (row,) = analysis.front([simulate("1x25", 16, steps=34, dt=0.2, measure="bethe")])
    assert row["velocity"] == pytest.approx(2, rel=0.12)
    assert (row["d_max"], row["n_star"]) == (12, pytest.approx(30))


def test_extrapolation_in_chi():
    runs = [
        made_up({"grid": "2x2", "chi": chi, "steps": 1, "measure": "bethe"}, c_bethe=0.05 + 0.1 / chi)
        for chi in (10, 20, 40, 50)
    ]
    (row,) = analysis.chi_convergence(runs, tolerance=1e-3)
    assert (row["extrapolated"], row["chi_star"]) == (pytest.approx(0.05), 40)
    assert analysis.chi_convergence(runs, tolerance=1e-5)[0]["chi_star"] is None


@given(st.lists(st.integers(1, 12), min_size=2, max_size=4, unique=True))
def test_multi_product_coefficients_cancel_the_even_powers(steps):
    weights = np.array(analysis.mpf_coefficients(steps))
    moments = [weights @ np.array(steps, float) ** (-2 * power) for power in range(len(steps))]
    assert moments == pytest.approx([1] + [0] * (len(steps) - 1), abs=1e-9)


def test_the_summary_says_from_when_c_is_uninformative():
    run = made_up({"grid": "2x2", "chi": 8, "steps": 3}, c=0.1, c_error=[0, 0.001, 0.05, 0.08], fidelity=0.5)
    assert "uninformative from t=0.2, try χ=16" in analysis.summary([run])[0]["warnings"]
    with pytest.raises(InputError, match="differ in lattice or dt"):
        analysis.difference_field(run, Run(replace(run.config, dt=0.3), run.table))


@pytest.mark.parametrize(
    ("name", "selection", "times", "maps"),
    [
        ("lightcone", "--chi 4 --grid 3x3 --times 0.25 0.5", [0.25, 0.5], 4),
        ("difference", "--grid 3x3 --times 1", [1], 3),
    ],
)
def test_a_figure_as_pdf_shows_the_weights_at_the_chosen_times(path, here, monkeypatch, name, selection, times, maps):
    figures = []
    monkeypatch.setattr("mpisim.cli.files.save_figure", lambda *given: figures.append(given[0]) or save_figure(*given))
    assert mpisim(["plot", name, str(path), *selection.split(), "--quantity", "weight", "-o", "figure.pdf"]) == 0
    snapshots = [axes for axes in figures[0].axes if axes.images]
    assert len(snapshots) == maps
    finest = open_results(path).select(grid="3x3", chi=4)[0]
    for axes, time in zip(snapshots, times):
        assert axes.get_title() == f"t = {time:g}"
        expected = _weight_colours().to_rgba(finest["weight"][round(time / 0.25)].reshape(3, 3))
        np.testing.assert_allclose(axes.images[0].get_array(), expected)
    pdf = (here / "figure.pdf").read_bytes()
    assert (pdf[:4], pdf.rstrip()[-5:]) == (b"%PDF", b"%%EOF")
    assert pdf.count(b"/Subtype /Image") >= maps
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)  # journals refuse Type 3 fonts


def test_the_report_has_every_figure_and_keeps_text_as_text(path, here, monkeypatch):
    monkeypatch.setattr("mpisim.analysis.report._MOST_FIGURES", 1)
    assert mpisim(["report", str(path), "--chi", "2", "4", "8", "900", "-o", "report.html"]) == 0
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page := (here / "report.html").read_text())
    assert "&lt;script&gt;" in page
    assert "3x3 dt=0.25 exact" in page  # though it has no χ to be selected by
    assert "script" not in dict(tags)
    images = [attributes for tag, attributes in tags if tag == "img"]
    assert all(image["src"].startswith("data:image/png") for image in images)
    assert {image["alt"] for image in images} == {text for _, text in FIGURES.values()}


def test_the_report_shows_the_finest_run_and_tabulates_the_weights_that_it_draws(monkeypatch):
    runs, drawn = [simulate("2x3", chi, steps=4, dt=0.25) for chi in (2, 8)], {}
    monkeypatch.setattr("mpisim.analysis.report._figure", lambda name, runs, **options: drawn.update({name: runs}))
    page = analysis.html_report(runs)
    assert drawn["profile"] == drawn["lightcone"] == runs[1:]
    for quantity in ("weight", "weight_corrected"):
        radius = analysis.front(runs, quantity)[1]["r_l1"]
        assert (f">{radius:.6g}<" in page) == (quantity == "weight_corrected")


def test_exact_runs_alone_are_curves_with_bars_and_name_their_seed():
    runs = [simulate("1x3", engine="exact", steps=2, disorder=1, seed=seed) for seed in (1, 2)]
    main, below = analysis.figure("correlation", runs).axes
    assert [curve.get_linestyle() for curve in main.lines] == ["-", "-"]
    assert list(below.lines[1].get_ydata()) == list(runs[1]["c_error"])
    assert "seed=2" in analysis.figure("profile", runs[1]).get_suptitle()


def test_csv_is_tidy_and_holds_no_formula(path, here):
    for table in ("layers", "weights", "runs"):
        assert mpisim(["export", str(path), "--table", table, "-o", f"{table}.csv"]) == 0
    layers, weights, runs = (list(csv.DictReader((here / f"{t}.csv").open())) for t in ("layers", "weights", "runs"))
    results = open_results(path)
    assert [float(row["c"]) for row in layers] == [c for run in results for c in run["c"]]
    assert len(weights) == sum(run["weight"].size for run in results)
    assert (runs[4]["lattice"], runs[6]["status"]) == ("'" + ODD_NAME, "4")


@pytest.mark.parametrize("command", ["summary", "traps", "convergence", "spreading", "mpf"])
def test_tables_print_as_text_and_json(path, capsys, command):
    assert mpisim([command, str(path)]) == 0
    assert "χ" in capsys.readouterr().out
    assert mpisim([command, str(path), "--json"]) == 0
    assert isinstance(json.loads(capsys.readouterr().out), list)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plot lightcon {}", "did you mean lightcone"),
        ("plot difference {} --run 0", "takes 2 run(s)"),
        ("plot lightcone {} --run 0 --times 9", "no layer at t=9"),
        ("plot timing {} --times 1", "no option times"),
        ("summary {} --chi 77", "does not match"),
        ("export {0} -o {0}", "is not replaced"),
        ("report nothing.h5", "does not exist"),
        ("reprot {}", "did you mean report"),
    ],
)
def test_refusals(path, capsys, arguments, message):
    assert mpisim(arguments.format(path).split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", ["square", "honeycomb", "triangular", "torus"])
def test_a_graph_file_with_the_name_of_a_lattice_is_not_taken_for_it(tmp_path, name):
    (tmp_path / name).write_text("0 1\n1 2\n2 3\n0 3\n0 4")
    run = simulate(lattice=str(tmp_path / name), engine="exact", steps=1)
    spread = analysis.spreading(run)
    assert run.config.lattice_label == name
    assert spread["r_l2"][1] >= spread["r_l1"][1] > 0
    assert np.isnan(spread["c4_deviation"]).all()
    assert analysis.energy_spread(run)["variance"][1] > 0
