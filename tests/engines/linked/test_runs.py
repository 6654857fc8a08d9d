"""Boxes on ranks and GPUs, in checkpoints, and from one order to the next."""

import re
import signal

import numpy as np
import pytest

from mpisim import open_results, simulate
from mpisim.devices import Cpu
from mpisim.engines.linked import part
from mpisim.request.configure import make_config
from mpisim.run.memory import division_of, run_bytes
from tests.helpers import assert_same_numbers, finish, start, stop_at_layer, sweep

MODEL = "--engine linked --grid 5x5 --state +x --observable X7 --disorder 1 --field-schedule 1+t"


@pytest.fixture
def started(monkeypatch):
    """The sizes of the boxes that this process evolves."""
    sizes, begin = [], part.start

    def watched(assignments, member):
        sizes.extend(len(assignment.spins) for assignment in assignments.values())
        begin(assignments, member)

    monkeypatch.setattr(part, "start", watched)
    return sizes


def results(tmp_path, name, arguments):
    assert sweep(f"{MODEL} {arguments} --output {tmp_path / name}") == 0
    return open_results(tmp_path / name).runs


@pytest.mark.parametrize("ranks", [3, pytest.param(8, marks=pytest.mark.slow)])
def test_idle_ranks_take_boxes_and_change_no_bit(tmp_path, ranks):
    """The ranks go on from one rank's state, and one rank from theirs."""
    path = tmp_path / "spread.h5"
    results(tmp_path, path.name, "--box-sites 9 --steps 2 --keep-state")
    code, output = finish(start(f"{MODEL} --box-sites 9 --steps 4 --keep-state --output {path}", ranks))
    assert code == 0, output
    assert "resumed at layer 2" in output
    assert len(set(re.findall(r"rank (\d+) took", output))) == ranks
    continued = results(tmp_path, path.name, "--box-sites 9 --steps 6")
    assert_same_numbers(continued, results(tmp_path, "alone.h5", "--box-sites 9 --steps 6"))


def test_boxes_that_fit_no_one_rank_are_divided():
    config = make_config(engine="linked", grid="7x7", state="+z", disorder=1.0, box_sites=25)
    whole, division = run_bytes(config, Cpu, 1), division_of(config, [Cpu], 1)
    budgets = [whole // 2, whole // 3, whole // 3]
    shares = division.shares(budgets)
    assert all(share.need <= budget for share, budget in zip(shares, budgets))
    assert sorted(box for share in shares for box in share.contents) == list(range(division.most_members))
    assert division.shares([whole // 3] * 2) is None


def test_a_stopped_run_goes_on_to_the_same_bits(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 3, signal.SIGUSR1)
        assert sweep(f"{MODEL} --box-sites 6 --steps 8 --output {tmp_path / 'a.h5'}") != 0
    resumed = results(tmp_path, "a.h5", "--box-sites 6 --steps 8")
    assert "resumed at layer 3" in capsys.readouterr().err
    assert_same_numbers(resumed, results(tmp_path, "b.h5", "--box-sites 6 --steps 8"))
    assert not (tmp_path / "a.h5.work").exists()


def test_a_higher_order_reuses_the_boxes_of_a_lower(tmp_path, started):
    results(tmp_path, "a.h5", "--box-sites 6 --steps 3 --keep-state")
    lower = len(started)
    started.clear()
    reusing = results(tmp_path, "a.h5", "--box-sites 9 --steps 3 --keep-state")[1:]
    added = len(started)
    started.clear()
    assert_same_numbers(reusing, results(tmp_path, "b.h5", "--box-sites 9 --steps 3"))
    assert len(started) - added > lower / 2
    longer = results(tmp_path, "a.h5", "--box-sites 9 --steps 5")[1:]  # the reused boxes have to catch up
    assert_same_numbers(longer, results(tmp_path, "c.h5", "--box-sites 9 --steps 5"))


def test_a_damaged_store_is_passed_over(tmp_path):
    results(tmp_path, "a.h5", "--box-sites 4 --steps 2 --keep-state")
    (stored,) = (tmp_path / "a.h5.work" / "store").rglob("*.zip")
    stored.write_bytes(stored.read_bytes()[:100])
    later = results(tmp_path, "a.h5", "--box-sites 6 --steps 2")[1:]
    assert_same_numbers(later, results(tmp_path, "b.h5", "--box-sites 6 --steps 2"))


def test_a_gpu_agrees_with_the_host(emulated):
    model = {"engine": "linked", "grid": "3x6", "state": "+z", "steps": 3, "box_sites": 15}
    on_gpu, on_host = (simulate(**model, device=device) for device in ("gpu", "cpu"))
    assert on_gpu.info["device"].startswith("gpu")
    np.testing.assert_allclose(on_gpu["expectation"], on_host["expectation"], atol=1e-5)


def test_observables_with_the_same_boxes_share_one_evolution(tmp_path, started):
    model = "--engine linked --grid 5x5 --state +x --box-sites 6 --steps 3"
    assert sweep(f"{model} --observable Z12 --output {tmp_path / 'alone.h5'}") == 0
    alone = len(started)
    assert sweep(f"{model} --observable X12 Y7 Z12 --output {tmp_path / 'shared.h5'}") == 0
    assert len(started) == 2 * alone
    assert_same_numbers(open_results(tmp_path / "shared.h5").runs[2:], open_results(tmp_path / "alone.h5").runs)
