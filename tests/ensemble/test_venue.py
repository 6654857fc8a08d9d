"""--device auto leaves small runs on the host of a rank that has a GPU."""

import re

import pytest

from mpisim import open_results, simulate
from mpisim.devices import Cpu
from mpisim.request.configure import make_config
from mpisim.run.cost import choose_venue, flops_per_launch
from tests.helpers import ROOT, assert_same_numbers, finish, start, stop_at_layer, sweep

TRAPPED = "--grid 3x3 --chi 8 --damping 0.2 --steps 6 --measure bethe"  # some of its layers are retried


def kinds(path="results.h5"):
    return [run.info["device"][:3] for run in open_results(path)]


@pytest.mark.parametrize(
    ("settings", "on_host"),
    [
        ({"grid": "11x11", "chi": 8}, True),
        ({"grid": "11x11", "chi": 100}, False),
        ({"grid": "11x11", "chi": 100, "steps": 1}, True),  # its bonds have no time to grow
        ({"grid": "1x100", "chi": 32}, True),
        ({"grid": "4x4", "chi": 4, "engine": "dense"}, True),
        ({"grid": "4x4", "chi": 50, "engine": "dense"}, False),
        ({"grid": "2x3", "engine": "exact"}, True),
        ({"grid": "3x4", "engine": "exact"}, False),
        ({"grid": "5x5", "engine": "exact"}, False),
    ],
    ids=str,
)
def test_small_work_stays_on_the_host_unless_it_is_forced_or_does_not_fit(settings, on_host):
    config = make_config(**settings)
    assert choose_venue(config, "auto", fits_host=True).on_host == on_host
    assert not choose_venue(config, "auto", fits_host=False).on_host
    assert not choose_venue(config, "gpu", fits_host=True).on_host


@pytest.mark.parametrize("engine", ["parity", "dense"])
def test_the_work_of_a_launch_grows_with_chi(engine):
    works = [flops_per_launch(make_config(grid="5x5", chi=chi, engine=engine)) for chi in (2, 8, 32, 128)]
    assert works == sorted(set(works))


@pytest.mark.parametrize("engine", ["parity", "dense"])
def test_the_manual_has_the_chi_at_which_a_run_leaves_the_host(engine):
    manual = (ROOT / "docs/sweeps.md").read_text()
    stated = int(re.search(rf"The {engine} engine, on a square lattice \| Up to about χ = (\d+)", manual)[1])
    for grid in ("5x5", "11x11"):
        below, above = (make_config(grid=grid, chi=round(share * stated), engine=engine) for share in (0.85, 1.15))
        assert [choose_venue(config, "auto", fits_host=True).on_host for config in (below, above)] == [True, False]


def test_a_run_on_the_host_is_retried_stopped_and_resumed_without_the_gpu(here, emulated, monkeypatch, capsys):
    assert sweep(f"{TRAPPED} --device auto --dry-run") == 0
    launches_of_the_check = emulated.counts()["launches"]
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 3)
        assert sweep(f"{TRAPPED} --device auto") == 75
    emulated.reset_counts()
    assert sweep(f"{TRAPPED} --device auto") == 0
    assert emulated.counts()["launches"] == launches_of_the_check
    assert "resumed at layer 3" in capsys.readouterr().err
    assert sweep(f"{TRAPPED} --output cpu.h5") == 0
    (run,), (on_cpu,) = open_results("results.h5"), open_results("cpu.h5")
    assert (run["retry_rank"][:, 1:] == 0).any()
    assert_same_numbers([run], [on_cpu])
    assert [run.info[name] for name in ("device", "predicted_bytes")] == [Cpu().name, on_cpu.info["predicted_bytes"]]


def test_each_memory_is_held_to_its_own_budget(here, emulated, monkeypatch, capsys):
    small = "--grid 2x2 --chi 2 --steps 1 --measure bethe --overwrite"
    assert sweep(f"{small} --device auto --memory-limit 1MB") == 0
    assert kinds() == ["cpu"]
    assert sweep(f"{small} --device gpu --memory-limit 1MB") == 1
    monkeypatch.setattr(Cpu, "free_bytes", lambda self: 10**6)
    assert sweep(f"{small} --device auto") == 0
    assert kinds() == ["gpu"]
    assert simulate("2x2", 2, steps=1, measure="bethe").info["device"].startswith("gpu")


def test_a_state_from_the_host_continues_on_the_gpu(here, emulated, capsys):
    command = "--grid 2x3 --chi 6 --engine parity dense exact --keep-state"
    assert sweep(f"{command} --steps 2 --device auto") == sweep(f"{command} --steps 3 --device gpu") == 0
    assert capsys.readouterr().err.count("resumed at layer 2") == 3
    assert kinds() == ["gpu"] * 3
    assert sweep(f"{command} --steps 3 --output cpu.h5") == 0
    assert open_results("results.h5")["c"] == pytest.approx(open_results("cpu.h5")["c"], abs=1e-5)


def test_the_dry_run_says_where_and_why(here, emulated, capsys):
    assert sweep("--grid 5x5 --chi 4 48 --engine parity pauli --device auto --dry-run") == 0
    said = capsys.readouterr().out
    assert [said.count(text) for text in ("host: about", "GPU: about")] == [2, 1]
    assert sweep("--grid 11x11 --threshold 2e-3 5e-5 --device auto --dry-run") == 0
    said = capsys.readouterr().out
    assert said.index("host: about") < said.index("GPU: about")
    assert sweep("--grid 5x5 --engine parity --target-error 1e-2 --device auto --dry-run") == 0
    assert "host: about" in capsys.readouterr().out


def test_simulate_chooses_as_a_sweep_does(emulated):
    def kind(grid, **settings):
        return simulate(grid, steps=1, **settings).info["device"][:3]

    assert [kind("2x2", engine="exact"), kind("2x2", engine="exact", device="gpu")] == ["cpu", "gpu"]
    assert [kind("2x4", engine="exact"), kind("2x2", target_error=1e-3)] == ["gpu", "cpu"]


@pytest.mark.slow
def test_a_spread_run_names_the_gpu_that_ran_out_of_memory(here, emulated):
    command = "--grid 3x3 --chi 16 --steps 6 --dt 0.4 --measure bethe --device auto --spread 2 --overwrite"
    reasons = []
    for short in (0, 1):
        emulated.set(gpus=2, bytes=4e9, taken=[4e9 - 40000 if rank == short else 0 for rank in (0, 1)])
        code, said = finish(start(command, ranks=2))
        reasons.append(open_results("results.h5")[0].info["reason"])
        assert (code, re.findall(r"gpu:0000:(\d+)", reasons[-1])) == (1, [f"0{short}"]), said
    assert sum("ran out of memory on gpu" in reason for reason in reasons) == 1
