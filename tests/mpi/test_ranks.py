"""Sweeps on real ranks: mpirun -n 2 python -m mpi4py -m pytest -x --with-mpi tests/mpi. Every rank runs every line."""

import errno
import shutil
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from mpisim import open_results, run_sweep, simulate
from mpisim.common.quantities import Outcome
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.engines.networks.parity.site import Site
from mpisim.results.workspace import Workspace
from tests.helpers import MPI_WRITER, assert_same_numbers, stop_at_layer, sweep

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
SMALL = 60000  # bytes of a GPU that passes the check at the start, but holds no run
FOUR_RUNS = "--grid 2x3 --chi 2 3 4 5 --steps 5 --measure bethe"


@pytest.fixture(autouse=True)
def shared_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(WORLD.bcast(tmp_path))
    yield
    WORLD.Barrier()


def alone(run):
    names = ("grid", "chi", "steps", "measure", "damping", "dt")
    return simulate(**{name: getattr(run.config, name) for name in names}, device="cpu")


def said(capsys):
    return "".join(WORLD.allgather("".join(capsys.readouterr())))


def test_every_rank_computes_and_writes_what_one_process_would():
    assert sweep("--grid 1x2 3x3 --chi 3 6 --steps 4") == 0
    results = open_results("results.h5")
    assert results.attributes["writer"] == MPI_WRITER
    assert set(results["rank"]) == set(range(WORLD.size))
    assert_same_numbers(results, [alone(run) for run in results])


def test_a_sweep_from_python_refines_to_the_same_answer_as_one_process():
    model = {"grid": "2x4", "steps": 8, "dt": 0.2, "target_error": 3e-3, "engine": "pauli", "device": "cpu"}
    answer, *refinements = run_sweep(**model)
    assert len(refinements) > 1
    assert_same_numbers([answer], [simulate(**model)])


@pytest.mark.parametrize("flag", ["confirm", "continuous"])
def test_ranks_do_not_change_an_answer_of_several_goals_or_methods(flag):
    model = {"grid": "1x4", "steps": 4, "target_error": 1e-3, flag: True, "device": "cpu"}
    assert_same_numbers(run_sweep(**model).answers(), [simulate(**model)])


def test_a_serial_h5py_writes_the_same_file_and_says_so(monkeypatch, capsys):
    monkeypatch.setattr(h5py, "get_config", lambda: SimpleNamespace(mpi=False))
    assert sweep(FOUR_RUNS) == 0
    results = open_results("results.h5")
    assert results.attributes["writer"] == "serial"
    assert "serial writer" in said(capsys)
    assert_same_numbers(results, [alone(run) for run in results])


def test_unequal_memory_limits(capsys):
    limits = ["90MB"] * (WORLD.size - 1) + ["400MB"]
    assert (
        sweep(f"--grid 5x5 --chi 4 48 49 200 --steps 5 --dt 0.01 --measure bethe --memory-limit {' '.join(limits)}")
        == 1
    )
    results = open_results("results.h5")
    assert results.attributes["writer"] == MPI_WRITER
    assert results["status"].tolist() == [2, 2, 2, 4]
    assert results["rank"].tolist() == [0, WORLD.size - 1, WORLD.size - 1, -1]
    assert "the largest budget is 400 MB; the largest χ that fits is" in results[3].info["reason"]
    assert "fits no device" in said(capsys)


@pytest.mark.parametrize(
    "model",
    [
        {"grid": "2x4", "chi": 6, "state": "+x", "dephasing": 0.01},
        {"grid": "3x3", "chi": 21, "reweight": 0.5, "cutoff": "auto"},
        {"grid": "1x1", "chi": 2},
    ],
    ids=str,
)
def test_a_spread_run_has_the_bits_of_one_rank(model, capsys):
    model = {**model, "steps": 4, "dt": 0.4, "device": "cpu"}
    assert_same_numbers(run_sweep(**model, spread=WORLD.size), [simulate(**model)])
    assert "was spread: rank" in said(capsys)


def test_a_spread_run_on_gpus_keeps_to_its_memory_on_each(emulated):
    emulated.set(gpus=WORLD.size)
    model = {"grid": "3x3", "chi": 8, "steps": 3, "dt": 0.4, "device": "gpu"}
    (run,) = run_sweep(**model, spread=WORLD.size)
    assert 0 < run.info["peak_bytes"] <= run.info["predicted_bytes"]
    assert_same_numbers([run], [simulate(**model)])


def test_a_run_resumes_on_another_number_of_ranks(monkeypatch, capsys):
    command = "--grid 3x3 --chi 7 --dt 0.3 --measure bethe --cutoff auto --keep-state --checkpoint-interval 0"
    for steps, spread in ((3, WORLD.size), (5, 1), (6, WORLD.size), (7, WORLD.size)):
        assert sweep(f"{command} --steps {steps} --spread {spread}") == 0
    assert said(capsys).count("resumed at layer") == 3
    assert len(list(Path().glob("results.h5.work/*/*.zip"))) == 1 + WORLD.size
    expected = simulate("3x3", 7, dt=0.3, measure="bethe", cutoff="auto", steps=7, device="cpu")
    assert_same_numbers(open_results("results.h5"), [expected])
    WORLD.Barrier()
    if WORLD.rank == 0:
        next(Path().glob("results.h5.work/*/state-*-1.zip")).unlink()
    assert sweep(f"{command} --steps 8 --spread {WORLD.size}") == 0
    assert "is damaged" in said(capsys)
    assert_same_numbers(open_results("results.h5"), [expected], layers=8)


def test_a_helpers_fault_fails_its_run_alone(monkeypatch):
    apply = Site.apply

    def faulty(site, maps, bonds, workspace):
        if WORLD.rank == 1 and any(len(bond.weights) == 5 for bond in bonds):
            raise MemoryError("no room")
        apply(site, maps, bonds, workspace)

    monkeypatch.setattr(Site, "apply", faulty)
    assert sweep(f"{FOUR_RUNS} --spread {WORLD.size}") == 1
    results = open_results("results.h5")
    assert results["status"].tolist() == [2, 2, 2, 3]
    assert "on cpu" in results[3].info["reason"]


def test_a_real_trap_is_repaired_on_another_rank():
    assert sweep("--grid 4x4 --chi 12 --steps 20 --engine dense --measure bethe") == 0
    (run,) = open_results("results.h5")
    trapped = run["c_bethe_raw"] < 0.012
    assert trapped[18:].any()
    assert (run["trap_outcome"][trapped] == Outcome.REPAIRED).all()
    assert (run["retry_rank"][trapped][0, 1:] != run.info["rank"]).all()
    assert run["c_bethe"].min() > 0.03


def test_pending_retries_survive_a_stop(monkeypatch):
    chis = " ".join(str(8 + rank) for rank in range(WORLD.size))  # so that no rank is free for a retry
    command = f"--grid 3x3 --chi {chis} --damping 0.2 --steps 8 --measure bethe"
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 6)
        assert sweep(command) == 75
    assert Outcome.PENDING in open_results("results.h5")["trap_outcome"]
    WORLD.Barrier()
    assert sweep(command) == 0
    results = open_results("results.h5")
    assert_same_numbers(results, [alone(run) for run in results])


@pytest.mark.parametrize(
    ("fault", "reason"), [("exception", "KeyError"), ("nan", "NaN"), ("svd", "so did the fall-back")]
)
def test_a_fault_fails_its_run_alone_and_the_next_sweep_mends_it(monkeypatch, fault, reason):
    step = ParityEngine.step

    def no_convergence(*arguments, **keywords):
        raise np.linalg.LinAlgError("did not converge")

    def faulty(engine):
        with monkeypatch.context() as inner:
            if engine.settings.chi == 3 and engine.layer == 2:
                if fault == "exception":
                    raise KeyError("lost")
                if fault == "nan":
                    engine.sites.own.sites[1].buffers[0][0] = np.nan
                for name in ("svd", "eigh") if fault == "svd" else ():
                    inner.setattr(np.linalg, name, no_convergence)
            step(engine)

    with monkeypatch.context() as patch:
        patch.setattr(ParityEngine, "step", faulty)
        assert sweep(FOUR_RUNS) == 1
    results = open_results("results.h5")
    assert results["status"].tolist() == [2, 3, 2, 2]
    assert reason in results[1].info["reason"]
    assert results[1].layers == 3
    assert sweep(FOUR_RUNS) == 0


@pytest.mark.parametrize("has_larger", [True, False])
def test_out_of_memory_moves_a_run_to_a_larger_gpu(emulated, has_larger):
    emulated.set(gpus=WORLD.size)
    emulated.set(bytes=[SMALL] * (WORLD.size - 1) + [4e9 if has_larger else SMALL])
    limits = ["1GB"] * (WORLD.size - 1) + ["2GB" if has_larger else "1GB"]  # which overstate the small devices
    code = sweep(f"--grid 3x3 --chi 8 --steps 4 --measure bethe --device gpu --memory-limit {' '.join(limits)}")
    (run,) = open_results("results.h5")
    assert (code, run.status, run.info["rank"]) == ((0, 2, WORLD.size - 1) if has_larger else (1, 3, 0))
    assert ("out of memory" in run.info["reason"]) != has_larger
    assert run.info["device"].startswith(f"gpu:0000:{run.info['rank']:02x}")


def test_a_full_disk_costs_no_row(monkeypatch, capsys):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("mpisim.results.checkpoints.write_archive", full)
    assert sweep("--grid 3x3 --chi 8 --damping 0.2 --steps 6 --measure bethe --checkpoint-interval 0") == 0
    assert "(No space left on device), so it is retried here" in said(capsys)
    before = open_results("results.h5")
    assert_same_numbers(before, [alone(before[0])])
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    assert sweep(FOUR_RUNS) == 2
    assert "the disk is full" in said(capsys)
    assert_same_numbers(before, open_results("results.h5"))


def test_a_damaged_checkpoint_is_named(capsys):
    assert sweep(f"{FOUR_RUNS} --keep-state") == 0
    if WORLD.rank == 0:
        next(Path().glob("results.h5.work/*/state.zip")).write_bytes(b"PK")
    WORLD.Barrier()
    assert sweep(f"{FOUR_RUNS} --steps 6") == 0
    output = said(capsys)
    assert (output.count("is damaged"), output.count("resumed at layer 5")) == (1, 3)


@pytest.mark.parametrize("cause", ["chi: must be", "not HDF5", "newer format", "another sweep"])
def test_a_refusal_is_reported_once(capsys, cause):
    holder = None
    if WORLD.rank == 0:
        if cause == "not HDF5":
            Path("results.h5").write_text("notes")
        if cause == "newer format":
            with h5py.File("results.h5", "w") as file:
                file.attrs.update({"format": "mpisim results", "format_version": 99})
        holder = Workspace(Path("results.h5").resolve()) if cause == "another sweep" else None
    assert sweep(f"{FOUR_RUNS} {'--chi 0' if cause.startswith('chi') else ''}") == 2
    assert said(capsys).count(cause) == 1
    if holder:
        holder.close()
