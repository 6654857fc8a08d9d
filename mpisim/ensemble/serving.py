"""The main thread's loop on every rank, from the first task of a plan to its last row."""

import sys
import time
import traceback
from collections.abc import Callable

from mpisim.ensemble.coordinator import Coordinator
from mpisim.ensemble.messages import RunEnded, RunTask, StopWanted, ToCoordinator
from mpisim.ensemble.plan import Plan
from mpisim.ensemble.progress import ProgressDisplay
from mpisim.ensemble.worker import Worker, run_fields
from mpisim.ensemble.world import World
from mpisim.results.writer import Update
from mpisim.run.recorded import Status

StopCause = Callable[[], str]  # why the sweep should stop, or nothing

_SHORTEST_PAUSE, _LONGEST_PAUSE = 2e-4, 2e-2


def serve(world: World, make_worker: Callable[[], Worker], plan: Plan | None, stop_cause: StopCause) -> str:
    """Works until the plan is done, and returns why the sweep was stopped, if it was. Only rank 0 has the plan."""
    switch_interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-3)  # the main thread answers other ranks while the computing thread runs Python
    try:
        worker = make_worker()
        coordinator = Coordinator(world, plan, ProgressDisplay(plan.tasks)) if plan else None
        for task, reason in plan.unplaceable if plan else ():
            worker.extra_updates.append(Update(task.run, run_fields(task, status=Status.NO_DEVICE, reason=reason)))
        _loop(world, worker, coordinator, stop_cause)
    except Exception as error:
        if not isinstance(error, OSError):
            traceback.print_exc()
        advice = "What the results file holds is safe; the same command resumes."
        print(f"error on rank {world.rank}: {error}\n{advice}", file=sys.stderr)
        world.abort(1)
    finally:
        sys.setswitchinterval(switch_interval)
    if coordinator:
        coordinator.display.close()
    return str(world.share(coordinator and coordinator.stop_cause))


def _loop(world: World, worker: Worker, coordinator: Coordinator | None, stop_cause: StopCause) -> None:
    """Polls often just after something has happened, and ever less often while nothing does."""
    last_activity, asked_to_stop = time.monotonic(), False
    while not worker.finished:
        if not asked_to_stop and (cause := stop_cause()):
            asked_to_stop = True
            world.send(0, StopWanted(cause))
        message = world.receive()
        if message is None and coordinator:
            coordinator.act(worker.write_seconds)
            message = world.receive()
        if message is None:
            pause = min(_LONGEST_PAUSE, _SHORTEST_PAUSE + (time.monotonic() - last_activity) / 20)
            if worker.listen(min(pause, _SHORTEST_PAUSE / 4) if world.is_sending else pause):
                last_activity = time.monotonic()
        elif coordinator and isinstance(message, ToCoordinator):
            coordinator.handle(message)
        else:
            worker.handle(message)
        if isinstance(message, RunEnded | RunTask):
            last_activity = time.monotonic()
        del message  # it may hold tensors
    while world.receive() is not None:  # a wish to stop can cross the last round
        continue
