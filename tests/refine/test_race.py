"""A target goes straight to its answer."""

from math import ceil, log

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.refine.made_up import STEPS, TRUTH, MadeUp, pursue

LATE = np.arange(STEPS + 1) > 6


def test_it_jumps_to_the_rung_that_it_needs_and_no_further(monkeypatch):
    outcome = pursue(monkeypatch, [MadeUp("a", 0.01, 0.1)], target_error=1e-3)
    assert outcome.made == [("a", 0), ("a", 3), ("a", 5), ("a", 6), ("a", 7)]
    assert (outcome.note, outcome.foreseen[-1]) == ("", ("a", 7))


@settings(max_examples=40, deadline=None)
@given(bar=st.floats(2e-3, 0.5), gain=st.floats(0.38, 0.7))
def test_it_costs_little_more_than_the_one_run_that_was_needed(bar, gain):
    with pytest.MonkeyPatch.context() as patch:
        outcome = pursue(patch, [MadeUp("a", 1e-3, bar, gain)], target_error=1e-3, effort=1e9)
    needed = ceil(log(1e-3 / bar) / log(gain) - 1e-9)
    assert outcome.made[-1] == ("a", needed)
    assert len(set(outcome.made)) == len(outcome.made)
    assert outcome.spent <= 4 / 3 * 1e-3 * 4**needed


def test_a_method_that_cannot_win_is_not_run_or_is_dropped(monkeypatch):
    methods = [MadeUp("a", 0.1, 0.02), MadeUp("dear", 50, 1e-4), MadeUp("vague", 1, 0.5)]
    outcome = pursue(monkeypatch, methods, target_error=1e-3)
    assert [run for run in outcome.made if run[0] != "a"] == [("vague", 0)]


def test_a_method_that_starts_dearer_can_win(monkeypatch):
    outcome = pursue(monkeypatch, [MadeUp("a", 0.1, 0.05), MadeUp("b", 2, 0.01, gain=0.2)], target_error=1e-3)
    assert (outcome.made[-1][0], outcome.note) == ("b", "")
    assert outcome.spent < 60  # the first alone would take 410


def test_a_costly_run_ends_at_the_last_layer_that_needs_it(monkeypatch):
    outcome = pursue(monkeypatch, [MadeUp("a", 2, np.where(LATE, 2e-3, 4e-3))], target_error=1e-3)
    assert (outcome.made, outcome.lengths) == ([("a", 0), ("a", 1), ("a", 2)], [10, 10, 6])
    assert outcome.table["c_error"] == pytest.approx(1e-3)
    assert outcome.table["c"] == pytest.approx(TRUTH + 3e-4)


def test_a_jump_that_fails_leaves_the_rungs_below_it_open(monkeypatch):
    outcome = pursue(monkeypatch, [MadeUp("a", 0.01, 0.1, fails_from=3)], target_error=1e-3)
    assert outcome.table["c_error"].max() == pytest.approx(0.025)
    assert outcome.note == "target missed from t=0; no further run is expected to gain"


def test_the_effort_that_it_names_is_enough(monkeypatch):
    methods = [MadeUp("a", 1, 0.02)]
    short = pursue(monkeypatch, methods, target_error=1e-3, effort=100)
    assert short.spent <= 100
    assert pursue(monkeypatch, methods, target_error=1e-3, effort=2 * 4**5).note == ""
    assert "reaching it would take about --effort" in short.note


def test_a_contradiction_is_settled_by_the_cheaper_side(monkeypatch):
    methods = [MadeUp("a", 0.4, 8e-4), MadeUp("b", 0.01, 2e-3, miss=2)]
    outcome = pursue(monkeypatch, methods, target_error=1e-3)
    assert [run for run in outcome.made if run[0] == "a"] == [("a", 0)]
    assert outcome.note == ""


@pytest.mark.parametrize("late_bar, late_miss", [(0.5, 100), (1e6, 1), (np.inf, 1), (np.nan, 1), (0.05, 2.5)])
def test_a_method_without_c_that_diverges_serves_the_early_times(monkeypatch, late_bar, late_miss):
    bar, miss = np.where(LATE, late_bar, 1e-5), np.where(LATE, late_miss, 0.3)
    methods = [MadeUp("series", 0.1, bar, gain=1, miss=miss, gives_c=False), MadeUp("a", 1, 4e-3)]
    outcome = pursue(monkeypatch, methods, target_error=1e-3, state="+z")
    assert outcome.note == ""
    assert outcome.table["expectation_error"] == pytest.approx(np.where(LATE, 1e-3, 1e-5))
    for name in ("c", "expectation"):
        assert (np.abs(outcome.table[name] - TRUTH) <= outcome.table[f"{name}_error"]).all()
    assert outcome.spent < 25


def test_c_is_still_given_where_such_a_method_wins(monkeypatch):
    methods = [MadeUp("series", 0.1, 1e-5, gives_c=False), MadeUp("a", 1, 0.04)]
    outcome = pursue(monkeypatch, methods, target_error=1e-3, state="+z")
    assert outcome.made == [("series", 0), ("a", 0)]
    assert outcome.table["c_error"] == pytest.approx(0.04)
