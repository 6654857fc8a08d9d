"""What rank 0 prints before and after a sweep."""

import sys
from pathlib import Path

from mpisim.common.text import Row, format_bytes, format_duration, format_table, printable
from mpisim.engines.team import Share
from mpisim.ensemble.messages import RunTask
from mpisim.ensemble.plan import Plan, venue_of
from mpisim.ensemble.scheduler import rehearse
from mpisim.ensemble.targets import Targets, account_of_lost
from mpisim.refine import pursue
from mpisim.request.configure import Sweep
from mpisim.results.reader import read_overview
from mpisim.run.labels import labels
from mpisim.run.recorded import Status
from mpisim.run.summary import SUMMARY_QUANTITIES, advice, for_display, summary
from mpisim.settings.sweep_spec import Options

EXIT_DONE, EXIT_INCOMPLETE, EXIT_RESUMABLE = 0, 1, 75
_MOST_ROWS = 200


def print_reading(sweep: Sweep) -> None:
    _say([*sweep.accounts, *_warnings(sweep.doubts)])


def print_opening(plan: Plan, output: Path, serial_cause: str, is_locked: bool) -> None:
    done = len(plan.asked) - len(plan.tasks) - len(plan.unplaceable) - len(plan.goals)
    lines = [f"{len(plan.asked)} run(s), {done} already done, on {_ranks(plan)}, into {output}"]
    lines += _warnings(plan.doubts) + plan.notices[:_MOST_ROWS]
    if serial_cause:
        lines.append(f"serial writer: {serial_cause}, so rank 0 writes the file alone")
    if not is_locked:
        lines.append("this file system has no locks, so nothing keeps a second sweep off this output")
    _say(lines + _misfits(plan)[:_MOST_ROWS])


def print_round(plan: Plan) -> None:
    names = labels([task.config for task in plan.tasks])
    lines = plan.notices + [f"refining with run {task.run}: {name}" for task, name in zip(plan.tasks, names)]
    _say((lines + _misfits(plan))[:_MOST_ROWS])


def _say(lines: list[str]) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def _warnings(doubts: list[str]) -> list[str]:
    return [f"warning: {doubt}" for doubt in doubts]


def _misfits(plan: Plan) -> list[str]:
    return [f"run {task.run} fits no device: it {reason}" for task, reason in plan.unplaceable]


def _ranks(plan: Plan) -> str:
    gpus = len({rank.pool for rank in plan.ranks if rank.kind == "gpu"})
    return f"{len(plan.ranks)} rank(s) with {f'{gpus} GPU(s)' if gpus else 'no GPU'}"


def _venue(on_host: bool, reason: str) -> str:
    return f"{'host' if on_host else 'GPU'}: {reason}"


def print_dry_run(plan: Plan, options: Options) -> int:
    names = dict(zip(plan.asked, labels([plan.configs[run] for run in plan.asked])))
    rows: dict[int, Row] = {}
    for run in plan.asked:
        config = plan.configs[run]
        rows[run] = {"run": run, "settings": names[run], "engine": config.engine, "steps": config.steps}
        rows[run] |= {"memory": "", "placement": "already done"}
        rows[run] |= {"device": ""} if plan.has_gpus else {}
    for task in plan.goals:
        first_round = pursue(task.config).awaited
        first = "; ".join(labels(first_round))
        rows[task.run]["placement"] = f"refined within --effort {format_duration(task.config.effort)}, from: {first}"
        if plan.has_gpus:
            venues = [venue_of(config, plan, options) for config in first_round]
            rows[task.run]["device"] = "; ".join(_venue(venue.on_host, venue.reason) for venue in venues)
    queued = [0] * len(plan.memories)
    for job, rank, _ in rehearse(plan.memories, plan.jobs):
        assert isinstance(job.task, RunTask)
        queued[rank] += 1
        shares = job.team or (Share(rank, job.need),)
        if rank == shares[0].rank:
            numbers = ", ".join(str(share.rank) for share in shares)
            placement = f"spread over ranks {numbers}" if job.team else f"rank {rank}, as its run {queued[rank]}"
            memory = " + ".join(format_bytes(share.need) for share in shares)
            rows[job.task.run] |= {"memory": memory, "placement": placement}
            if plan.ranks[rank].kind == "gpu":
                rows[job.task.run]["device"] = _venue(job.on_host, job.task.venue_reason)
            elif plan.has_gpus:
                rows[job.task.run]["device"] = _venue(True, "its rank has no GPU")
            for other in job.task.companions:
                rows[other.run]["placement"] = f"from the evolution of run {job.task.run}"
    for task, reason in plan.unplaceable:
        rows[task.run] |= {"memory": format_bytes(task.need), "placement": f"fits no device: {reason}"}
    ranks = [
        {"rank": r, "device": info.device, "budget": format_bytes(plan.memories[r].budget)}
        for r, info in enumerate(plan.ranks)
    ]
    _say(_warnings(plan.doubts) + plan.notices[:_MOST_ROWS])
    print(format_table(ranks), format_table(list(rows.values())), sep="\n\n")
    size = format_bytes(plan.shape.nbytes)
    print(f"\nDry run of {len(rows)} run(s): nothing was written. The file would take {size}.")
    return EXIT_INCOMPLETE if plan.unplaceable else EXIT_DONE


def print_summary(plan: Plan, targets: Targets, output: Path, stop_cause: str) -> int:
    """Prints the runs as the file has them, so that what is shown is what was kept. Returns the exit code."""
    results, _ = read_overview(output, SUMMARY_QUANTITIES)
    runs = [results.runs[index] for index in plan.asked]
    attempted = {task.run for task in plan.tasks} | {task.run for task, _ in plan.unplaceable}
    attempted |= {task.run for task in plan.goals}
    open_runs = [run for run in runs if run.index in attempted and run.status != Status.DONE]
    shown = runs if len(runs) <= _MOST_ROWS else list(dict.fromkeys(open_runs + runs))[:_MOST_ROWS]
    print(format_table(for_display(summary(shown))))
    if len(shown) < len(runs):
        print(f"… and {len(runs) - len(shown)} more, which `mpisim summary {output.name}` lists")
    print("", *advice(runs), f"{len(runs) - len(open_runs)} of {len(runs)} run(s) done in {output}", sep="\n")
    failed = [run for run in targets.lost if run.status == Status.FAILED]
    for run in targets.lost[:_MOST_ROWS]:
        print(printable(account_of_lost(run)))
    if failed:
        print(f"{len(failed)} refinement(s) failed, and no answer rests on them. The same command tries them again.")
    is_unfinished = any(run.status in (Status.PENDING, Status.PARTIAL) for run in open_runs)
    if stop_cause and (is_unfinished or targets.awaited):
        print(f"Stopped: {stop_cause}. The same command, without --overwrite, carries on.")
        return EXIT_RESUMABLE
    return EXIT_INCOMPLETE if open_runs or failed else EXIT_DONE
