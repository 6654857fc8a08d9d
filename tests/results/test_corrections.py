"""A fix reaches old files, a file may lack what is newer than it, and refinements are told from answers."""

import json
import shutil
import zipfile

import h5py
import numpy as np
import pytest

from mpisim import InputError, open_results, run_sweep
from mpisim.common.quantities import QUANTITIES, Quantity
from mpisim.request.configure import make_config
from mpisim.results import corrections
from mpisim.results.corrections import Correction, corrections_since, present_revision
from tests.helpers import ROOT, assert_same_numbers, stop_at_layer, sweep

SMALL = "--grid 1x3 --chi 4 --measure bethe"
TARGET = "--grid 1x3 --steps 2 --engine parity --target-error 1e-2"


def enter_fix(monkeypatch, affects, shows_in=None):
    fix = Correction(present_revision() + 1, affects, "a sign was lost", shows_in)
    monkeypatch.setattr(corrections, "CORRECTIONS", [*corrections.CORRECTIONS, fix])


def as_format_2(path="results.h5"):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
        del file["revision"], file["is_refinement"]


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ({"chi": 4, "dt": 5e-4}, "small angle"),
        ({"chi": 4, "coupling": 0.01}, "small angle"),
        ({"chi": 4, "state": "+z", "field_schedule": "t"}, "state's evolution"),
        ({"threshold": 1e-3, "state": "+z", "coupling_schedule": "t"}, "state's evolution"),
        ({"chi": 4}, None),
        ({"chi": 4, "coupling": 0}, None),
        ({"chi": 4, "dt": 5e-4, "measure": "bethe"}, None),
        ({"chi": 4, "field_schedule": "t"}, None),
        ({"chi": 4, "state": "+z", "field_schedule": "t", "picture": "schrodinger"}, None),
        ({"engine": "exact", "state": "+z", "field_schedule": "t"}, None),
    ],
)
def test_which_released_runs_were_wrong(settings, word):
    config = make_config(grid="1x3", **settings)
    assert [word in fix.text for fix in corrections_since(0, config)] == ([True] if word else [])
    assert corrections_since(present_revision(), config) == []


def test_a_wrong_run_stays_and_is_computed_anew_once(here, capsys, monkeypatch):
    command = f"{SMALL} --field 1 2 --steps 3 --keep-state"
    sweep(command)
    before = open_results("results.h5")
    enter_fix(monkeypatch, lambda config: config.field == 1)
    assert [run.correction for run in open_results("results.h5")] == ["a sign was lost", ""]
    assert sweep(command.replace("--steps 3", "--steps 5")) == 0
    said = capsys.readouterr().err
    assert "run 0 is from before a fix: a sign was lost" in said
    assert "run 1: resumed" in said
    assert "run 2: resumed" not in said
    results = open_results("results.h5")
    assert [(run.layers, bool(run.correction)) for run in results] == [(4, True), (6, False), (6, False)]
    assert_same_numbers(before[:1], results[:1])
    assert [run.index for run in results.select(field=1)] == [2, 0]
    assert sweep(command) == 0
    assert "2 already done" in capsys.readouterr().err


def test_the_successor_of_a_wrong_run_keeps_its_checkpoint(here, capsys, monkeypatch):
    sweep(f"{SMALL} --steps 5")
    enter_fix(monkeypatch, lambda config: True)
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 3)
        assert sweep(f"{SMALL} --steps 5") == 75
    assert sweep(f"{SMALL} --steps 5") == 0
    assert "run 1: resumed at layer 3" in capsys.readouterr().err


def test_a_checkpoint_that_records_no_revision_is_not_continued_after_a_fix(here, capsys, monkeypatch):
    shutil.copytree(ROOT / "tests/data/format-1", here, dirs_exist_ok=True)
    enter_fix(monkeypatch, lambda config: True)
    assert sweep("--grid 2x3 --engine exact --steps 5 --keep-state") == 0
    said = capsys.readouterr().err
    assert "is not continued: a sign was lost" in said
    assert "resumed" not in said
    with zipfile.ZipFile(f"results.h5.work/{open_results('results.h5')[-1].config.key}/state.zip") as state:
        assert json.loads(state.read("manifest.json"))["revision"] == present_revision()


def test_rows_can_clear_a_run_that_its_settings_make_suspect(here, monkeypatch):
    sweep("--grid 1x4 --chi 2 16 --measure bethe --steps 6 --dt 0.3")
    enter_fix(monkeypatch, lambda config: True, lambda run: run["fidelity"][-1] < 0.999)
    assert sweep("--grid 1x4 --chi 2 16 --measure bethe --steps 6 --dt 0.3") == 0
    assert [(run.config.chi, bool(run.correction)) for run in open_results("results.h5")] == [
        (2, True),
        (16, False),
        (2, False),
    ]


@pytest.mark.parametrize("is_format_2", [False, True])
def test_a_target_falls_with_its_refinements(here, monkeypatch, is_format_2):
    sweep(TARGET)
    sweep(TARGET.replace("parity", "exact") + " --field 2")
    count = len(open_results("results.h5"))
    if is_format_2:
        as_format_2()
    enter_fix(monkeypatch, lambda config: config.chi > 0)
    assert [bool(run.correction) for run in open_results("results.h5").answers()] == [True, False]
    assert sweep(TARGET) == 0
    results = open_results("results.h5")
    assert len(results) == 2 * count - 2
    assert [bool(run.correction) for run in results.answers()] == [True, False, False]
    assert not any(run.correction for run in results[count:])


@pytest.mark.parametrize("engine", ["parity", "pauli", "exact"])
def test_refinements_are_inferred_in_format_2_as_format_3_records_them(here, engine):
    sweep(TARGET.replace("parity", engine))
    sweep("--grid 1x3 --steps 2 --chi 24")
    recorded = [run.is_refinement for run in open_results("results.h5")]
    assert recorded == [False, *[True] * (len(recorded) - 2), False]
    assert len(recorded) > 2
    as_format_2()
    assert [run.is_refinement for run in open_results("results.h5")] == recorded
    sweep(f"{SMALL} --steps 1")
    assert open_results("results.h5")["is_refinement"].tolist() == [*recorded, False]


def test_a_refinement_that_the_user_asks_for_becomes_an_answer(here):
    target = TARGET.replace("parity", "exact") + " --state +z"
    sweep(target)
    assert [run.index for run in open_results("results.h5").answers()] == [0]
    assert sweep("--grid 1x3 --steps 2 --engine exact --state +z") == 0
    assert sweep(target.replace("1e-2", "2e-2")) == 0
    assert [run.is_refinement for run in open_results("results.h5")] == [False, False, False]


def test_what_is_newer_than_a_file_reads_as_its_default_and_is_added_by_a_sweep(here, monkeypatch):
    sweep(f"{SMALL} --steps 2")
    with h5py.File("results.h5", "r+") as file:
        stored = json.loads(file["config"][0])
        del stored["dephasing"], file["dephasing"], file["revision"]
        file["config"][0] = json.dumps(stored)
    monkeypatch.setitem(QUANTITIES, "novelty", Quantity("a later version's", "site"))
    results = open_results("results.h5")
    assert (results["dephasing"].tolist(), results[0].info["revision"]) == ([0], 0)
    np.testing.assert_array_equal(results[0]["novelty"], np.full((3, 3), np.nan))
    assert sweep(f"{SMALL} --steps 2 --field -1 2") == 0
    with h5py.File("results.h5") as file:
        assert {"novelty", "dephasing", "revision"} <= set(file)


@pytest.mark.parametrize("name", ["c", "status"])
def test_a_file_without_a_released_dataset_is_damaged(here, name):
    sweep(f"{SMALL} --steps 1")
    with h5py.File("results.h5", "r+") as file:
        del file[name]
    with pytest.raises(InputError, match="damaged"):
        open_results("results.h5")


def test_a_setting_of_a_later_version_is_named(here):
    sweep(f"{SMALL} --steps 1")
    with h5py.File("results.h5", "r+") as file:
        file["config"][0] = json.dumps(json.loads(file["config"][0]) | {"novelty": 1})
    with pytest.raises(InputError, match="newer mpisim, which has the setting novelty"):
        open_results("results.h5")


@pytest.mark.parametrize(
    ("setting", "name", "text"),
    [
        ("lattice", "bonds.txt", "0 1 {}\n1 2 1.0\n"),
        ("circuit", "layer.qasm", 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nrx({}) q[0];\ncx q[0],q[1];\n'),
    ],
)
def test_an_edited_file_is_named_and_its_present_content_comes_first(here, capsys, setting, name, text):
    def rows():
        return [run.index for run in open_results("results.h5").select(**{setting: name})]

    for number in (0.3, 0.7):
        (here / name).write_text(text.format(number))
        assert sweep(f"--{setting} {name} --engine exact --steps 1") == 0
        assert ("it was edited, or an earlier version misread it" in capsys.readouterr().err) == (number == 0.7)
    assert rows() == [1, 0]
    (here / name).unlink()
    assert rows() == [0, 1]


def test_graphs_from_python_are_not_taken_for_an_edited_file(here, capsys):
    for bonds in ([(0, 1), (1, 2)], [(0, 1), (0, 2)]):
        results = run_sweep(lattice=bonds, engine="exact", steps=1, device="cpu")
    assert len(results) == 2
    assert "edited" not in capsys.readouterr().err


def test_a_graph_is_the_same_whether_or_not_its_directions_matter(here, capsys):
    def is_called_edited(bonds, hamiltonian):
        (here / "ring.txt").write_text(bonds)
        assert sweep(f"--lattice ring.txt --hamiltonian '{hamiltonian}' --engine exact --steps 1") == 0
        return "edited" in capsys.readouterr().err

    assert not is_called_edited("0 1\n1 2\n2 0", "ZZ + X")
    assert not is_called_edited("0 1\n1 2\n2 0", "XY - YX")
    assert not is_called_edited("0 1\n1 2\n2 0", "ZZ + X")
    assert len(open_results("results.h5").select(lattice=[(0, 1), (1, 2), (2, 0)])) == 2
    assert is_called_edited("0 1\n1 2\n0 2", "XY - YX")


def test_a_site_is_selected_as_it_was_given(here):
    results = run_sweep(grid="2x3", site=[1, 3, 4], engine="exact", steps=1, device="cpu")
    assert [run.index for run in results.select(site=4)] == [run.index for run in results.select(site=(1, 1))] == [2]
    results = run_sweep("named.h5", lattice=[("a", "b"), ("b", "c")], site=["a", "c"], engine="exact", steps=1)
    assert [run.config.observable for run in results.select(site="c")] == ["Z2"]
