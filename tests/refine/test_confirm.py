"""--confirm goes on until a second, independent method agrees."""

import numpy as np
import pytest

from mpisim import InputError, open_results, simulate
from tests.helpers import sweep
from tests.refine.made_up import STEPS, MadeUp, pursue


def test_a_second_method_is_refined_until_it_agrees(monkeypatch):
    methods = [MadeUp("a", 0.1, 1e-3, miss=0), MadeUp("b", 2, 0.02, miss=0.5)]
    alone = pursue(monkeypatch, methods, target_error=1e-3)
    confirmed = pursue(monkeypatch, methods, target_error=1e-3, confirm=True)
    assert (alone.made, alone.table["methods"].max()) == ([("a", 0)], 1)
    assert (confirmed.made[-1], confirmed.table["methods"].min(), confirmed.note) == (("b", 4), 2, "")
    assert (confirmed.table["c"] == alone.table["c"]).all()


def test_a_vague_method_does_not_confirm_by_chance(monkeypatch):
    methods = [MadeUp("a", 0.1, 1e-3, miss=0), MadeUp("b", 2, 0.02, miss=0)]
    assert pursue(monkeypatch, methods, target_error=1e-3, confirm=True).made[-1] == ("b", 2)


def test_ladders_of_one_method_do_not_confirm_each_other(monkeypatch):
    methods = [MadeUp("a", 0.1, 1e-3, method="same"), MadeUp("b", 0.1, 1e-3, method="same")]
    outcome = pursue(monkeypatch, methods, target_error=1e-3, confirm=True)
    assert outcome.note == "unconfirmed from t=0; no further run is expected to gain"
    assert len(outcome.made) == 2


def test_it_finds_a_first_method_that_is_wrong(monkeypatch):
    methods = [MadeUp("a", 0.1, 1e-3, miss=8), MadeUp("b", 2, 2e-3)]
    outcome = pursue(monkeypatch, methods, target_error=1e-3, confirm=True)
    assert outcome.note == ""
    assert abs(outcome.table["c"][0] - 1) <= 2e-3  # and 8e-3 without it


def test_if_the_effort_ends_the_answer_stays(monkeypatch):
    late = np.arange(STEPS + 1) >= 7
    methods = [MadeUp("a", 0.1, 1e-3), MadeUp("b", 0.4, np.where(late, 0.1, 2e-3))]
    outcome = pursue(monkeypatch, methods, target_error=1e-3, confirm=True, effort=10)
    assert outcome.table["c_error"].max() <= 1e-3
    assert outcome.note.startswith("unconfirmed from t=0.7; confirming it would take about --effort")


def test_a_sweep_confirms_a_stored_answer_with_the_runs_that_it_has(here, capsys):
    model = "--grid 1x4 --steps 6 --target-error 1e-2"
    assert sweep(model) == 0
    assert sweep(f"{model} --confirm") == 0
    assert "unconfirmed" not in capsys.readouterr().out
    results = open_results("results.h5")
    plain, confirmed = results.answers()
    assert (plain["methods"].max(), confirmed["methods"].min()) == (1, 2)
    assert [run.config.engine for run in results].count("exact") == 1


def test_the_summary_says_from_when_it_is_unconfirmed(here, capsys):
    assert sweep("--grid 2x2 --steps 6 --target-error 1e-2 --confirm --effort 0.02s") == 0
    assert "unconfirmed from t=0" in capsys.readouterr().out


@pytest.mark.parametrize(
    "settings, cause", [({"chi": 4}, "needs a target"), ({"target_error": 0.1, "engine": "pauli"}, "a second method")]
)
def test_what_cannot_be_confirmed_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate("2x2", confirm=True, **settings)
