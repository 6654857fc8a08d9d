"""A refinement that fails is reported, also where the target is met without it."""

import pytest

from mpisim import analysis, open_results, simulate
from mpisim.engines.networks.parity.engine import ParityEngine
from tests.helpers import sweep

TARGET = "--grid 1x3 --steps 2 --engine parity --target-error 1e-2"


def break_reweighted_runs(monkeypatch):
    step = ParityEngine.step

    def faulty(engine):
        if engine.settings.reweight < 1:
            raise RuntimeError("a kernel crashed")
        step(engine)

    monkeypatch.setattr(ParityEngine, "step", faulty)


def test_a_sweep_reports_it_and_tries_it_again(here, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        break_reweighted_runs(patch)
        for _ in range(2):
            assert sweep(TARGET) == 1
            assert "the refinement in run 2 failed: RuntimeError: a kernel crashed" in capsys.readouterr().out
    (answer,) = open_results("results.h5").answers()
    assert (answer.status, answer["c_error"].max() <= 1e-2) == (2, True)
    assert "a kernel crashed" in analysis.summary([answer])[0]["warnings"]
    assert sweep(TARGET) == 0
    assert "crashed" not in capsys.readouterr().out
    assert open_results("results.h5")["status"].tolist() == [2, 2, 2]


def test_one_that_fits_no_device_is_named_but_is_no_failure(here, monkeypatch, capsys):
    memory = ParityEngine.memory

    def larger(config, *others):
        return 10**15 if config.reweight < 1 else memory(config, *others)

    monkeypatch.setattr(ParityEngine, "memory", staticmethod(larger))
    assert sweep(TARGET) == 0
    assert "the refinement in run 2 fits no device" in capsys.readouterr().out


def test_simulate_warns(monkeypatch):
    break_reweighted_runs(monkeypatch)
    with pytest.warns(UserWarning, match="refinement on the parity engine failed: RuntimeError: a kernel crashed"):
        run = simulate("1x3", steps=2, engine="parity", target_error=1e-2, device="cpu")
    assert run["c_error"].max() <= 1e-2
    assert "a kernel crashed" in run.info["reason"]
