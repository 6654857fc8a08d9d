"""A few draws of each check, and more of them among the slow tests."""

import pytest

from tests.differential.checks import Outcome, truncated, untruncated


def draws(few, many):
    return pytest.mark.parametrize(
        "seeds", [range(few), pytest.param(range(few, many), marks=pytest.mark.slow)], ids=str
    )


def total_of(check, seeds, folder):
    total = Outcome()
    for seed in seeds:
        (own := folder / str(seed)).mkdir()
        total.add(check(seed, own))
    return total


@draws(25, 250)
def test_without_truncation_every_engine_does_what_the_manual_says(seeds, tmp_path):
    total = total_of(untruncated, seeds, tmp_path)
    assert total.faults == []
    assert total.counts["exact runs"] == total.counts["pauli runs"] == total.counts["dense runs"] == len(seeds)
    assert total.counts["parity runs"] > 0


@draws(25, 250)
def test_with_truncation_the_bars_hold(seeds, tmp_path):
    """A bar is an estimate, so a few values lie outside it, and a rare run lies far outside."""
    total = total_of(truncated, seeds, tmp_path)
    assert total.counts["within it"] > 0.97 * total.counts["values with a bar"]
    assert len(total.faults) <= len(seeds) / 25, total.faults
