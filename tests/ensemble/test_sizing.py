"""A cap that nobody chose follows from the memory, and one that was given does not."""

import json

import pytest

from mpisim import InputError, open_results, simulate
from mpisim.cli import main as mpisim
from mpisim.devices import Cpu
from mpisim.ensemble.plan import RankInfo, make_plan
from mpisim.request.configure import make_config
from mpisim.run.memory import run_bytes
from mpisim.settings.sweep_spec import Options
from tests.helpers import stop_at_layer, sweep


def planned(folder, sizes, runs=1, **settings):
    """For ranks on hosts of their own, with so many bytes each."""
    ranks = [
        RankInfo(f"host {n}", "cpu", f"cpu {n}", f"pool {n}", int(size), frozenset({0}), 1, f"pool {n}", int(size))
        for n, size in enumerate(sizes)
    ]
    wanted = [make_config(**{"grid": "11x11", "field": 1 - run / 100, **settings}) for run in range(runs)]
    return make_plan(wanted, folder / "results.h5", ranks, Options())


def test_the_cap_grows_with_the_memory_and_is_announced(tmp_path):
    assert make_config(grid="11x11", threshold=1e-6).max_terms == 2 * 10**7  # whatever the machine
    small, large = (planned(tmp_path, [size], threshold=1e-6) for size in (2e9, 2e11))
    assert 4e6 < small.tasks[0].config.max_terms < 1e7
    assert 4e8 < large.tasks[0].config.max_terms < 1e9
    assert f"--max-terms is {large.configs[0].max_terms:,} to suit the memory" in large.notices[0]


def test_a_table_that_fits_no_device_is_spread_unless_other_runs_need_the_ranks(tmp_path):
    (task,) = planned(tmp_path, [2e10] * 8, threshold=1e-5).tasks
    assert task.config.max_terms == 2 * 10**8
    assert 2 < len(task.shares) < 5
    assert not any(task.shares for task in planned(tmp_path, [2e10] * 8, runs=8, threshold=1e-5).tasks)


@pytest.mark.parametrize("settings", [{"max_terms": 2 * 10**7}, {"grid": "3x4"}, {"threshold": 1e-3}])
def test_a_given_cap_stays_and_so_does_one_that_is_enough(tmp_path, settings):
    settings = {"grid": "11x11", "field": 1, "threshold": 1e-6} | settings
    plan = planned(tmp_path, [2e11], **settings)
    assert (plan.configs, plan.notices) == ([make_config(**settings)], [])


def test_a_command_resumes_its_run_though_the_memory_has_changed(here, monkeypatch, capsys):
    command = "--grid 5x5 --threshold 2e-5 --steps 4"
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 2)
        assert sweep(f"{command} --memory-limit 1GB") == 75
    assert sweep(f"{command} --memory-limit 1.4GB") == 0
    assert "resumed at layer 2" in capsys.readouterr().err
    (run,) = open_results("results.h5")
    assert 10**6 < run.config.max_terms < 5 * 10**6


def test_a_finished_run_that_was_never_full_is_not_repeated_on_other_memory(here):
    for limit in ("3GB", "1GB", "12GB"):
        assert sweep(f"--grid 7x7 --threshold 1e-5 --steps 1 --memory-limit {limit}") == 0
    assert len(open_results("results.h5")) == 1


def test_one_run_in_python_warns_of_a_lowered_cap(monkeypatch):
    monkeypatch.setattr(Cpu, "free_bytes", lambda _: 5 * 10**8)
    with pytest.warns(UserWarning, match="to suit the memory"):
        assert simulate("5x5", threshold=2e-5, steps=1, device="cpu").config.max_terms <= 2 * 10**6
    with pytest.raises(InputError, match="the largest --max-terms that fits"):
        simulate("5x5", threshold=2e-5, max_terms=10**7, steps=1, device="cpu")


def test_the_estimate_gives_the_largest_table_and_the_devices(capsys):
    flags = "estimate --grid 11x11 --threshold 1e-5 --memory 8GB --threads 1 --steps 10 --json"
    assert mpisim(flags.split()) == 0
    report = json.loads(capsys.readouterr().out)
    caps = report["largest_max_terms"], report["largest_max_terms"] + 1
    largest, larger = (make_config(grid="11x11", threshold=1e-5, steps=10, max_terms=cap) for cap in caps)
    assert run_bytes(largest, Cpu, 1) <= 8e9 < run_bytes(larger, Cpu, 1)
    assert report["pauli_bytes"] / 8e9 < report["pauli_devices"]["8000000000"] < 2 * report["pauli_bytes"] / 8e9
