"""Which of a file's runs no longer stand: by their own settings and rows, or as a target that rests on such runs."""

from collections.abc import Callable, Sequence

from mpisim.results.corrections import Correction, corrections_since, described
from mpisim.results.old_formats import rungs_of
from mpisim.results.same_model import model_key, rows_by_model
from mpisim.run.result import Run


def correction_texts(runs: Sequence[Run], with_all_rows: Callable[[Run], Run]) -> list[str]:
    """What was wrong with each of a file's runs, or nothing. `with_all_rows` reads a run's other quantities."""
    own = [_own_corrections(run, with_all_rows) for run in runs]
    goals = [run for run in runs if run.config.target_error and run.layers]
    models = rows_by_model([run.config for run in runs]) if goals and any(own) else {}
    for goal in goals if models else ():
        revision, same_model = goal.info["revision"], models.get(model_key(goal.config), {})
        # Only the first ladders are known here, so a later target may rest on any run of its model.
        for row in sorted(same_model if revision else rungs_of(goal.config, same_model)):
            own[goal.index] += [correction for correction in own[row] if correction.revision > revision]
    return [described(corrections) for corrections in own]


def _own_corrections(run: Run, with_all_rows: Callable[[Run], Run]) -> list[Correction]:
    suspected = corrections_since(run.info["revision"], run.config) if run.layers else []
    return [fix for fix in suspected if fix.shows_in is None or fix.shows_in(with_all_rows(run))]


def standing_runs(runs: Sequence[Run]) -> dict[str, Run]:
    """The runs that a sweep may reuse or extend, by their keys."""
    return {run.config.key: run for run in runs if not run.correction}
