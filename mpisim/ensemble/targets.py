"""A sweep's runs with a target error. Rank 0 asks each for its next round, and the rounds of all run together."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, zip_longest
from pathlib import Path

from mpisim.ensemble.messages import RunTask
from mpisim.ensemble.plan import Plan
from mpisim.ensemble.worker import run_fields
from mpisim.refine import pursue
from mpisim.refine.pursuit import Answer
from mpisim.results.reader import open_results
from mpisim.results.standing import standing_runs
from mpisim.results.writer import Update
from mpisim.run.recorded import Status
from mpisim.run.result import Run
from mpisim.settings.config import Config


class Targets:
    def __init__(self, goals: list[Config]) -> None:
        self._open = [pursue(config) for config in goals]
        self._lost: dict[Config, list[Run]] = {config: [] for config in goals}  # refinements that gave no result

    @property
    def awaited(self) -> list[Config]:
        """Of those that differ only in their length, the longest."""
        configs = sorted((config for goal in self._open for config in goal.awaited), key=lambda c: c.steps)
        return list({config.key: config for config in configs}.values())

    @property
    def likely(self) -> list[Config]:
        """Runs that a later round will probably await, with each goal's first choice before any second."""
        taken = {config.key for config in self.awaited}
        by_turn = chain.from_iterable(zip_longest(*(goal.likely for goal in self._open)))
        return list({config.key: config for config in by_turn if config and config.key not in taken}.values())

    @property
    def lost(self) -> list[Run]:
        """The refinements so far that failed or fit no device, each once."""
        return list({run.index: run for runs in self._lost.values() for run in runs}.values())

    def next_round(self, plan_for: Callable[[list[Config]], Plan]) -> Plan | None:
        """The awaited runs, and a likely one for each rank that would be idle. None once all goals have ended."""
        if not (awaited := self.awaited):
            return None
        plan = plan_for(awaited)
        is_spread = any(task.shares for task in plan.tasks)  # likely runs would take its ranks
        spare = self.likely[: _idle_ranks(plan)] if plan.tasks and not is_spread else []
        if not spare:
            return plan
        fuller = plan_for(awaited + spare)
        fits = len(fuller.unplaceable) == len(plan.unplaceable) and not any(task.shares for task in fuller.tasks)
        return fuller if fits else plan

    def advance(self, output: Path) -> dict[Config, Answer]:
        """After a round. Returns the answers that it completed."""
        stored = standing_runs(open_results(output)) if self._open else {}
        for goal in self._open:
            finished = [_finished(stored[config.key], config) for config in goal.awaited]
            self._lost[goal.config] += [stored[one.key] for one, run in zip(goal.awaited, finished) if run is None]
            goal.take(finished)
        ended = [goal for goal in self._open if not goal.awaited]
        self._open = [goal for goal in self._open if goal.awaited]
        return {goal.config: _naming_lost(goal.answer(), self._lost[goal.config]) for goal in ended}


def _idle_ranks(plan: Plan) -> int:
    """Those without a run. A rank that has neither a core nor a GPU of its own would only slow the others."""
    cores = {(rank.host, core) for rank in plan.ranks for core in rank.cores}
    gpus = {rank.pool for rank in plan.ranks if rank.kind == "gpu"}
    return max(0, min(len(plan.ranks), max(len(cores), len(gpus))) - len(plan.tasks))


def account_of_lost(run: Run) -> str:
    """Says what became of a refinement that gave no result."""
    outcome = "fits no device: it" if run.status == Status.NO_DEVICE else "failed:"
    return f"the refinement in run {run.index} {outcome} {run.info['reason']}"


def _naming_lost(answer: Answer, lost: list[Run]) -> Answer:
    """The note is stored with the answer, so later summaries show it too."""
    notes = [answer.note, *map(account_of_lost, lost)]
    return replace(answer, note="; ".join(filter(None, notes)))


def answer_update(task: RunTask, answer: Answer) -> Update:
    if answer.table is None:
        return Update(task.run, run_fields(task, status=Status.FAILED, reason=answer.note))
    fields = run_fields(task, status=Status.DONE, reason=answer.note, layers_done=task.config.steps + 1)
    return Update(task.run, fields, 0, answer.table)


def _finished(stored: Run, config: Config) -> Run | None:
    """The file may hold a longer run, whose later layers must not sway the choice."""
    layers = config.steps + 1
    if stored.layers < layers or (stored.status != Status.DONE and stored.config.steps == config.steps):
        return None
    return Run(config, {name: column[:layers].copy() for name, column in stored.table.items()}, stored.index)
