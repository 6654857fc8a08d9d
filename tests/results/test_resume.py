"""The results file and checkpoints, with one process."""

import json
import shutil
import signal

import h5py
import numpy as np
import pytest

from mpisim import open_results
from mpisim.common.quantities import QUANTITIES
from mpisim.results.workspace import Workspace
from tests.helpers import ROOT, assert_same_numbers, stop_at_layer, sweep

SMALL = "--grid 2x3 --chi 4 --measure bethe"


def test_the_file_has_the_documented_layout(here, capsys):
    assert sweep("--grid 1x2 2x3 --chi 4 --steps 3") == 0
    assert "serial writer" in capsys.readouterr().err
    with h5py.File("results.h5") as file:
        assert (file.attrs["format_version"], file.attrs["writer"]) == (3, "serial")
        assert file["grid"][:].tolist() == [b"1x2", b"2x3"]
        assert json.loads(file["config"][1])["site"] == [0, 1]
        assert file["status"][:].tolist() == [2, 2]
        assert (file["c"].shape, file["weight"].shape, file["retry_c"].shape) == ((2, 4), (2, 4, 6), (2, 4, 3))
        assert np.isnan(file["weight"][0, :, 2:]).all()
        assert file["c"][:, 0].tolist() == [1, 1]
        assert all(file[name].dims[1][0].name == "/layer" for name in QUANTITIES)
    assert [path.name for path in here.iterdir()] == ["results.h5"]


def test_a_dry_run_writes_nothing(here, capsys):
    assert sweep(f"{SMALL} --dry-run") == 0
    assert "rank 0" in capsys.readouterr().out
    assert not list(here.iterdir())


def test_only_new_runs_are_computed_and_old_rows_stay(here):
    sweep(f"{SMALL} --steps 5")
    (old,) = open_results("results.h5")
    assert sweep("--grid 2x3 3x3 --chi 4 --measure bethe --steps 3 --retry-damping 0.5 0.8") == 0
    kept, added = open_results("results.h5")
    assert kept.info == old.info
    assert_same_numbers([old], [kept])
    assert (kept.layers, added.layers, added.status) == (6, 4, 2)


@pytest.mark.parametrize(("keep", "message"), [("--keep-state", "resumed at layer 3"), ("", "recomputed")])
def test_more_steps(here, capsys, keep, message):
    sweep(f"{SMALL} --steps 3 {keep}")
    assert sweep(f"{SMALL} --steps 7") == sweep(f"{SMALL} --steps 7 --output straight.h5") == 0
    assert message in capsys.readouterr().err
    assert_same_numbers(open_results("results.h5"), open_results("straight.h5"))


def assert_resumes_to_the_same_bits(command, capsys, monkeypatch):
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 3, signal.SIGTERM)
        assert sweep(command) == 75
    assert open_results("results.h5")[0].status == 1
    assert sweep(command) == sweep(f"{command} --output straight.h5") == 0
    assert "resumed at layer 3" in capsys.readouterr().err
    assert_same_numbers(open_results("results.h5"), open_results("straight.h5"))


@pytest.mark.parametrize(
    "model",
    [
        "--grid 2x3 --chi 6 --dephasing 0.01 --state +x",
        "--grid 2x2 --chi 6 --longitudinal-field 0.3 --doubling-chi 4",
        "--grid 2x3 --engine exact --dephasing 0.1",
        pytest.param("--grid 1x5 --chi 6 --amplitude-damping 0.1 --field-schedule t", marks=pytest.mark.slow),
        "--grid 1x13 --engine exact --samples 2 --state +z",
        pytest.param("--grid 3x3 --chi 6 --dephasing 0.01 --state +x", marks=pytest.mark.slow),
        pytest.param("--grid 2x3 --chi 6 --longitudinal-field 0.3 --doubling-chi 4", marks=pytest.mark.slow),
    ],
)
def test_each_engine_of_a_device_resumes_to_the_same_bits(here, capsys, monkeypatch, device, model):
    steps = 6 if device == "cpu" else 4
    assert_resumes_to_the_same_bits(f"{model} --steps {steps} --dt 0.2 --device {device}", capsys, monkeypatch)


@pytest.mark.parametrize(
    "model",
    [
        "--grid 4x4 --chi 16 --cutoff auto",  # on the compiled kernels
        "--grid 3x3 --chi 9 --damping 0.2 --measure bethe",
        "--grid 3x3 --threshold 2e-3 --state +z --depolarizing 0.01",
        "--grid 3x3 --threshold 1e-4 --max-terms 300",
        "--grid 3x3 --chi 6 --reweight 0.2",
        "--grid 2x3 --chi 4 --field-schedule 1+t --state neel-x",
        "--grid 1x4 --chi 4 --hamiltonian XX+YY --observable Z0+Z3",
    ],
)
@pytest.mark.parametrize("kind", ["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def test_a_stopped_run_resumes_to_the_same_bits(here, capsys, monkeypatch, request, kind, model):
    if kind == "gpu":
        request.getfixturevalue("emulated").take_small_work()
    assert_resumes_to_the_same_bits(f"{model} --steps 6 --dt 0.2 --device {kind}", capsys, monkeypatch)


def test_the_time_limit(here, capsys):
    assert sweep(f"{SMALL} --steps 20000 --time-limit 0.3s") == 75
    assert "Stopped: time limit reached" in capsys.readouterr().out
    (run,) = open_results("results.h5")
    assert run.status.name in ("PENDING", "PARTIAL")
    assert np.isfinite(run["c"]).all()


@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_a_damaged_checkpoint_is_named_kept_and_done_without(here, capsys, monkeypatch, damage):
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 3)
        sweep(f"{SMALL} --steps 6")
    (checkpoint,) = here.glob("results.h5.work/*/checkpoint.zip")
    data = bytearray(checkpoint.read_bytes())
    data[data.index(b"site/1/0-") + 36] ^= 1
    checkpoint.write_bytes(data := data[:200] if damage == "cut" else data)
    assert sweep(f"{SMALL} --steps 6") == sweep(f"{SMALL} --steps 6 --output straight.h5") == 0
    assert "is damaged" in capsys.readouterr().err
    assert [path.read_bytes() for path in here.glob("results.h5.work/*.damaged")] == [data]
    assert_same_numbers(open_results("results.h5"), open_results("straight.h5"))


@pytest.mark.parametrize(
    ("kind", "message"),
    [("text", "not HDF5"), ("foreign", "not an mpisim"), ("newer", "newer format"), ("cut", "damaged")],
)
def test_a_file_that_is_not_ours_to_extend_is_left_alone(here, capsys, kind, message):
    path = here / "results.h5"
    sweep(f"{SMALL} --steps 1")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99 if kind == "newer" else 2
        if kind == "foreign":
            del file.attrs["format"]
    before = {"text": b"my thesis", "cut": path.read_bytes()[:5000]}.get(kind, path.read_bytes())
    path.write_bytes(before)
    assert sweep(SMALL) == 2
    assert message in capsys.readouterr().err
    assert path.read_bytes() == before
    assert sweep(f"{SMALL} --steps 1 --overwrite") == 0


def test_a_second_sweep_is_kept_out_but_a_dead_jobs_lock_is_not_in_the_way(here, capsys):
    first = Workspace(here / "results.h5")
    assert sweep(f"{SMALL} --overwrite") == 2
    assert "another sweep" in capsys.readouterr().err
    first.close()
    first.path.mkdir()
    (first.path / "lock").write_text("process 1 on a host long gone")
    assert sweep(f"{SMALL} --steps 1") == 0


@pytest.mark.parametrize(
    ("version", "methods"),
    [
        (1, "--engine parity dense exact"),
        (2, "--engine parity dense pauli exact --reweight 0.5 --state +z"),
        (3, "--engine parity dense pauli exact linked --reweight 0.5 --state +z"),
    ],
)
def test_files_of_released_formats_open_and_continue(here, capsys, version, methods):
    shutil.copytree(ROOT / f"tests/data/format-{version}", here, dirs_exist_ok=True)
    command = f"--grid 2x3 --chi 4 {methods} --steps 5"
    old = open_results("results.h5")
    assert {run.layers for run in old} == {4}
    assert sweep(command) == sweep(f"{command} --output straight.h5") == 0
    assert capsys.readouterr().err.count("resumed at layer 3") == len(old)
    assert_same_numbers(old, open_results("results.h5"), layers=4)
    continued, straight = open_results("results.h5"), open_results("straight.h5")
    np.testing.assert_allclose(continued["c"], straight["c"], atol=1e-5)
    if version > 1:  # an old table of strings was truncated by another rule, so only the bar can be asked for
        assert (np.abs(continued["expectation"] - straight["expectation"]) <= continued["expectation_error"]).all()
