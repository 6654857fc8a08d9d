"""An engine that is defined wholly here is swept, placed, checkpointed, resumed and refined like any other.

It evolves X of one spin in a field, whose C(t) is cos(2ht), with each angle rounded to a multiple of its threshold.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpisim
from mpisim.engines import ENGINES
from mpisim.engines.base import Engine
from mpisim.engines.method import Cost, Ladder, Method
from tests.helpers import assert_same_numbers, stop_at_layer, sweep

MODEL = "--engine toy --grid 1x1 --observable X0 --field 0.7853 --steps 12"


class ToyEngine(Engine):
    def __init__(self, settings, device):
        super().__init__(settings, device)
        self.threshold, self.angle = settings.threshold, 0.0

    def step(self):
        turn = sum(gate.angle for gate in self.circuit_at(self.layer + 1).gates)
        self.angle += self.threshold * round(turn / self.threshold)
        self.layer += 1

    def observe(self):
        return {"c": np.cos(self.angle)}

    def save(self):
        yield from super().save()
        yield "angle", np.array(self.angle)

    def load(self, saved, prefix=""):
        super().load(saved, prefix)
        self.angle = float(saved.read(f"{prefix}angle"))


@dataclass(frozen=True)
class ToyMethod(Method):
    threshold: float

    def refusal(self):
        return "the toy engine takes one site" if self.graph.size > 1 else None

    def start(self, team):
        return ToyEngine(self, team.leader.device)

    def memory(self, device, threads):
        return int(1e4 / self.threshold)

    def cost(self, coarser=(), ahead=1):
        return Cost(1e-6 / self.threshold)

    @classmethod
    def ladders(cls, engine, problem, target):
        return [Ladder("toy", lambda rung: {"engine": "toy", "threshold": 0.1 / 4**rung}, 0.25)]

    def conclude(self, table, layer):
        table["c_error"][layer] = layer * self.threshold / 2

    def remedy(self, table, layer):
        return f"--threshold {self.threshold / 4:g}"


@pytest.fixture(autouse=True)
def toy(monkeypatch, here):
    monkeypatch.setitem(ENGINES, "toy", ToyMethod)


def errors(run):
    return np.abs(run["c"] - np.cos(2 * 0.7853 * run["time"]))


def test_it_is_swept_and_placed_by_its_memory(capsys):
    assert sweep(f"{MODEL} --threshold 0.1 1e-3 1e-7 --memory-limit 1GB") == 1
    coarse, fine, too_large = mpisim.open_results("results.h5")
    assert errors(fine).max() < errors(coarse).max() / 10
    assert all((errors(run) <= run["c_error"]).all() for run in (coarse, fine))
    assert too_large.status.name == "NO_DEVICE"
    assert "try --threshold 0.025" in capsys.readouterr().out


def test_its_refusals_and_idle_settings_reach_the_user():
    with pytest.raises(mpisim.InputError, match="takes one site"):
        mpisim.simulate("1x2", engine="toy", threshold=0.1)
    with pytest.warns(UserWarning, match="the toy engine ignores it"):
        mpisim.simulate("1x1", chi=4, engine="toy", threshold=0.1)


def test_it_is_checkpointed_and_resumed(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 5)
        assert sweep(f"{MODEL} --threshold 1e-3") == 75
    assert sweep(f"{MODEL} --threshold 1e-3") == 0
    assert "resumed at layer 5" in capsys.readouterr().err
    assert sweep(f"{MODEL} --threshold 1e-3 --output whole.h5") == 0
    assert_same_numbers(mpisim.open_results("results.h5"), mpisim.open_results("whole.h5"))


def test_it_is_refined_to_a_target():
    assert sweep(f"{MODEL} --target-error 1e-3") == 0
    results = mpisim.open_results("results.h5")
    (answer,) = results.answers()
    assert_allclose(errors(answer), 0, atol=1e-3)
    assert answer["c_error"].max() <= 1e-3
    assert [run.config.threshold for run in results[1:]] == [0.1 / 4**rung for rung in (0, 3, 4, 5)]


def test_its_file_opens_without_it(monkeypatch):
    assert sweep(f"{MODEL} --threshold 1e-3") == 0
    monkeypatch.delitem(ENGINES, "toy")
    assert "toy" in repr(mpisim.open_results("results.h5"))
