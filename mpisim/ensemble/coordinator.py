"""Rank 0's second job: it hands out tasks as ranks fall free, and calls the rounds in which all ranks write."""

import time
from dataclasses import replace
from typing import Any

from mpisim.ensemble import messages
from mpisim.ensemble.messages import Ending, MemberTask, RunTask
from mpisim.ensemble.placement import Job, share_cores
from mpisim.ensemble.plan import Plan
from mpisim.ensemble.progress import ProgressDisplay
from mpisim.ensemble.scheduler import Scheduler
from mpisim.ensemble.world import World

_FIRST_WRITE_SECONDS = 1.0
_WRITE_SPACING = 30  # between two rounds, in units of a round's own length
_LONGEST_WRITE_GAP = 60.0
_LARGER = 1.05  # a device must be this much larger to be worth moving to


class Coordinator:
    def __init__(self, world: World, plan: Plan, display: ProgressDisplay) -> None:
        self.world, self.plan, self.display = world, plan, display
        self.stop_cause = ""
        self._scheduler = Scheduler(plan.memories)
        for job in plan.jobs:
            self._scheduler.add(job)
        self._threads: dict[int, int] = {}
        self._round_called = self._closed = self._has_news = False
        self._round_ended = time.monotonic()
        self._dispatch_due = True

    def handle(self, message: Any) -> None:
        match message:
            case messages.Progress():
                self.display.advance(message.run, message.layers)
                self._has_news = True
            case messages.Notice():
                self.display.say(message.text)
            case messages.RetryWanted():
                task = message.task
                self._scheduler.add(Job(task, task.need, 0.0, urgent=True, on_host=task.on_host))
                self._dispatch_due = True
            case messages.RetryDone():
                self._release(message.rank)
                self.world.send(message.task.owner, message.result)
            case messages.MemberEnded():
                self._release(message.rank)
            case messages.RunEnded():
                self._end_run(message)
            case messages.StopWanted() if not self.stop_cause:
                self.stop_cause = message.cause
                self.display.say(f"{message.cause}: each run saves after its present layer")
                self._tell_all(messages.Stop())

    def act(self, write_seconds: float) -> None:
        """Starts tasks and calls rounds, when no message waits. `write_seconds` is how long the last round took."""
        if self._closed:
            return
        if self._round_called:
            self._round_called, self._round_ended = False, time.monotonic()
        if self._dispatch_due and not self.stop_cause:
            self._dispatch()
        gap = min(_LONGEST_WRITE_GAP, max(_FIRST_WRITE_SECONDS, _WRITE_SPACING * write_seconds))
        if not self._scheduler.running:
            self._closed = True
            self._tell_all(messages.Write(last=True))
        elif time.monotonic() > self._round_ended + gap and self._has_news:
            self._round_called, self._has_news = True, False
            self._tell_all(messages.Write())

    def _dispatch(self) -> None:
        self._dispatch_due = False
        placed = self._scheduler.assign()
        hosts: dict[str, dict[int, frozenset[int]]] = {}
        for rank in self._scheduler.running:
            hosts.setdefault(self.plan.ranks[rank].host, {})[rank] = self.plan.ranks[rank].cores
        for cores in hosts.values():
            for rank, share in share_cores(cores).items():
                count = min(share, self.plan.ranks[rank].max_threads)
                if self._threads.get(rank) != count:
                    self._threads[rank] = count
                    self.world.send(rank, messages.Threads(count))
        for rank, job in placed:
            self.world.send(rank, _task_for(rank, job))

    def _end_run(self, message: messages.RunEnded) -> None:
        job = self._release(message.rank)
        assert isinstance(job.task, RunTask)
        run, larger = job.task.run, int(_LARGER * self.plan.memories[message.rank].budget)
        can_move = larger <= self._scheduler.largest_budget and not job.on_host and not job.team
        if message.ending == Ending.OUT_OF_MEMORY and can_move:
            self.display.say(f"run {run}: {message.reason}; it moves to a larger device")
            for task in job.task.with_companions:
                self.world.send(message.rank, messages.Forget(task.run))
            self._scheduler.add(replace(job, need=larger))
        else:
            for task in job.task.with_companions:
                self.display.end(task, message)

    def _release(self, rank: int) -> Job:
        self._dispatch_due = True
        self._has_news = True
        return self._scheduler.release(rank)

    def _tell_all(self, message: Any) -> None:
        for rank in range(self.world.size):
            self.world.send(rank, message)


def _task_for(rank: int, job: Job) -> Any:
    """The message that starts a job on this rank. In a team, only the leader gets the run itself."""
    if not job.team:
        return job.task
    assert isinstance(job.task, RunTask)
    leader = job.team[0].rank
    if rank == leader:
        return replace(job.task, shares=job.team)
    return MemberTask(job.task.config, job.need, leader)
