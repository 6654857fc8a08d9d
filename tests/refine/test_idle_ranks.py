"""Idle ranks make a target's likely runs, and the answer is the same."""

from dataclasses import replace

import pytest

from mpisim import open_results
from mpisim.devices import Cpu
from mpisim.ensemble import targets
from mpisim.ensemble.plan import RankInfo, make_plan
from mpisim.request.configure import make_config
from mpisim.settings.sweep_spec import Options
from tests.helpers import assert_same_numbers, sweep


def planned(here, ranks, cores, likely):
    """The χ of each run in a round that awaits one."""
    options = Options()
    infos = [replace(RankInfo.here(Cpu(), options), cores=frozenset(range(cores)))] * ranks
    waiting = targets.Targets([make_config(grid="2x2", target_error=0.1)])
    (goal,) = waiting._open
    goal.awaited, goal.likely = [make_config(grid="5x5", chi=2)], [make_config(grid="5x5", chi=chi) for chi in likely]
    plan = waiting.next_round(lambda wanted: make_plan(wanted, here / "results.h5", infos, options, for_targets=True))
    return [task.config.chi for task in plan.tasks] + [task.config.chi for task, _ in plan.unplaceable]


@pytest.mark.parametrize(
    "ranks, cores, likely, made",
    [
        (1, 8, [3, 4], [2]),
        (2, 8, [3, 4], [2, 3]),
        (8, 8, [2, 3, 4], [2, 3, 4]),
        (8, 2, [3, 4], [2, 3]),
        (2, 2, [9000], [2]),
    ],
)
def test_a_likely_run_needs_an_idle_rank_with_a_core_and_room(here, ranks, cores, likely, made):
    assert planned(here, ranks, cores, likely) == made


def test_the_answer_does_not_rest_on_them_until_they_are_awaited(here, monkeypatch, capsys):
    command = "--grid 2x3 --steps 8 --engine pauli --target-error 1e-3"
    assert sweep(f"{command} --output alone.h5") == 0
    rounds = capsys.readouterr().err.count("refining with")
    monkeypatch.setattr(targets, "_idle_ranks", lambda plan: 3)
    unneeded = make_config(grid="2x3", steps=8, threshold=5e-6)  # finer than any that the answer needs
    likely = targets.Targets.likely.fget
    monkeypatch.setattr(targets.Targets, "likely", property(lambda self: [*likely(self), unneeded]))
    assert sweep(command) == 0
    assert capsys.readouterr().err.count("refining with") > rounds
    results = open_results("results.h5")
    assert_same_numbers(results.answers(), open_results("alone.h5").answers())
    assert len({run.config.key for run in results}) == len(results)


def ranks_taken(here, spread, awaited, size=2e10):
    """By each run of a round on eight hosts, of which a run that fits no device takes none."""
    infos = [
        RankInfo(f"host {n}", "cpu", "cpu", f"pool {n}", int(size), frozenset({0}), 1, f"pool {n}", int(size))
        for n in range(8)
    ]
    waiting = targets.Targets([make_config(grid="2x2", target_error=0.1)])
    (goal,) = waiting._open
    goal.awaited, goal.likely = awaited, [make_config(grid="5x5", chi=3)]
    options = Options(spread=spread)
    plan = waiting.next_round(lambda wanted: make_plan(wanted, here / "results.h5", infos, options, for_targets=True))
    return [len(task.shares) or 1 for task in plan.tasks] + [0] * len(plan.unplaceable)


def test_spread_is_the_most_that_a_refinement_takes(here):
    short = make_config(grid="5x5", threshold=3e-3, steps=5)
    long = make_config(grid="11x11", threshold=2e-5, steps=100)
    assert ranks_taken(here, 3, [short]) == [1, 1]
    assert ranks_taken(here, 3, [long]) == [3]
    assert ranks_taken(here, 8, [short, long]) == [1, 4]
    assert ranks_taken(here, None, [long]) == [1, 1]


def test_a_refinement_that_needs_more_ranks_than_spread_allows_is_not_run(here):
    large = make_config(grid="11x11", threshold=1e-5, max_terms=2 * 10**8)
    (needed,) = ranks_taken(here, None, [large])
    assert needed > 2
    assert ranks_taken(here, 2, [large]) == [0]
