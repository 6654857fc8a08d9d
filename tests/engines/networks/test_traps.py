import numpy as np
import pytest

from mpisim import simulate
from mpisim.analysis import summary
from mpisim.common.quantities import Outcome, Trap
from mpisim.engines.base import Attempt
from mpisim.engines.networks.measure.bethe.traps import TrapDetector, choose


def attempt(value, sweeps=12, delta=1e-6):
    return Attempt(1.0, value, sweeps, delta)


def classes(values, gate_errs=None):
    detector = TrapDetector(has_loops=True)
    return [detector.classify(attempt(v), g, 0.3) for v, g in zip(values, gate_errs or [0.0] * len(values))]


def test_a_drop_is_suspect_for_as_long_as_it_lasts():
    assert classes([0.08, 0.075, 0.07, 0.009, 0.008, 0.007, 0.007, 0.06]) == [0, 0, 0, 1, 1, 1, 1, 0]


def test_a_zero_crossing_or_a_drop_by_truncation_is_not():
    assert not any(classes(np.cos(0.3 * np.arange(40))))
    assert not any(classes([0.08, 0.075, 0.07, 0.009], [0.01, 0.01, 0.02, 0.3]))


@pytest.mark.parametrize(
    ("first", "saturation", "expected"),
    [
        (attempt(0.5, sweeps=30), 0.1, Trap.SUSPECTED),
        (attempt(1.5), 0.1, Trap.SUSPECTED),
        (attempt(0.5, 100, 1e-3), 0.1, Trap.NOT_CONVERGED),
        (attempt(0.5), 0.7, Trap.AT_CAPACITY),
    ],
)
def test_the_other_classes(first, saturation, expected):
    assert TrapDetector(has_loops=True).classify(first, 0.0, saturation) == expected


@pytest.mark.parametrize(
    ("attempts", "before", "expected"),
    [
        ([attempt(0.007), attempt(0.007), attempt(0.056)], [0.064, 0.06], (0.056, Outcome.REPAIRED)),
        ([attempt(0.056, 40), attempt(0.007), attempt(0.056)], [0.064, 0.06], (0.056, Outcome.CONFIRMED)),
        ([attempt(-0.01), attempt(-0.01), attempt(0.2)], [0.2, 0.1], (-0.01, Outcome.CONFIRMED)),
        ([attempt(0.007)] * 3, [0.064, 0.06], (0.007, Outcome.UNRESOLVED)),
        ([attempt(0.05, 100, 0.1)] * 3, [0.064, 0.06], (0.05, Outcome.UNRESOLVED)),
    ],
)
def test_the_choice(attempts, before, expected):
    assert choose(attempts, before, gate_err=1e-3) == expected


def test_real_traps_are_repaired_or_left_raw():
    model = {"grid": "4x4", "chi": 12, "steps": 19, "engine": "dense", "measure": "bethe", "device": "cpu"}
    repaired, raw = simulate(**model), simulate(**model, retry=False)
    trapped = raw["c_bethe"] < 0.03
    assert trapped.any()
    assert np.isin(raw["trap"][trapped], (Trap.SUSPECTED, Trap.NOT_CONVERGED)).all()
    assert np.isnan(raw["retry_c"]).all()
    assert "trap not retried" in summary([raw])[0]["warnings"]
    assert repaired["c_bethe"].min() > 0.03
    assert (repaired["trap_outcome"][trapped] == Outcome.REPAIRED).all()
    assert (repaired["retry_damping"][trapped] == [1.0, 0.5, 0.8]).all()


@pytest.mark.parametrize("chi", [12, pytest.param(20, marks=pytest.mark.slow), 28])
def test_neutral_messages_do_not_trap(chi):
    assert simulate("4x4", chi, steps=22, measure="bethe")["c_bethe_raw"].min() > 0.03


def test_a_real_zero_crossing_is_kept():
    run = simulate("2x4", 12, field=0.5, steps=20, measure="bethe")
    assert run["c_bethe"].min() < -0.1
    assert (run["trap"] == Trap.CLEAN).all()
    assert (run["c_bethe"] == run["c_bethe_raw"]).all()
