"""A team on MPI ranks. Both sides are computing threads, whose main threads carry the messages."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from queue import SimpleQueue
from typing import Any

from mpisim.common.text import format_bytes
from mpisim.devices import Device
from mpisim.engines.team import Job, Member, Result, Team
from mpisim.ensemble.messages import Envelope, MemberTask, Reply, Request, RunTask

Send = Callable[[Envelope], None]


class MemberMemoryError(MemoryError):
    """Another member has run out of memory. The text names its device, which is not the leader's."""


class Inbox:
    """What the other members have sent. While a thread waits for it, its rank's main thread polls MPI more often."""

    def __init__(self, wake_main_thread: Callable[[], None]) -> None:
        self.is_awaited = False
        self._wake_main_thread = wake_main_thread
        self._messages: SimpleQueue[Request | Reply] = SimpleQueue()

    def put(self, message: Request | Reply) -> None:
        self._messages.put(message)

    def get(self) -> Any:
        self.is_awaited = True
        self._wake_main_thread()
        message = self._messages.get()
        self.is_awaited = False
        return message


class RankTeam(Team):
    """The leader's side."""

    def __init__(self, device: Device, task: RunTask, send: Send, inbox: Inbox) -> None:
        super().__init__(device, task.shares)
        self._send, self._inbox = send, inbox

    def together(self, jobs: Mapping[int, Job[Result]]) -> dict[int, Result]:
        # Here, and not on the main thread: the leader goes on to work with the same objects.
        pickled = {member: pickle.dumps(job, pickle.HIGHEST_PROTOCOL) for member, job in jobs.items() if member}
        for member, job in pickled.items():
            self._send(Envelope(self.shares[member].rank, Request(member, job)))
        try:
            own = super().together(jobs)
        finally:
            others = self._results(len(pickled))
        return own | others

    def dismiss(self) -> list[int]:
        """Ends the other members' tasks, and returns the peak memory of each."""
        self.leader.part = None
        peaks = self.together(dict.fromkeys(range(1, self.size), _leave))
        return [peak for _, peak in sorted(peaks.items())]

    def account(self, peaks: list[int]) -> str:
        """Says what each rank took, beside the prediction."""
        members = zip(self.shares, map(format_bytes, peaks))
        return ", ".join(f"rank {share.rank} took {peak} of {format_bytes(share.need)}" for share, peak in members)

    def _results(self, count: int) -> dict[int, Any]:
        replies: list[Reply] = [self._inbox.get() for _ in range(count)]
        for reply in replies:
            if isinstance(reply.error, MemoryError):
                raise MemberMemoryError(f"rank {self.shares[reply.member].rank} ran out of memory {reply.error}")
            if reply.error:
                raise reply.error
        return {reply.member: reply.result for reply in replies}


def follow_leader(
    task: MemberTask, device: Device, working: Callable[[], AbstractContextManager], send: Send, inbox: Inbox
) -> None:
    """Another member's side. It does jobs until it is dismissed, and whatever goes wrong is the leader's to handle."""
    member, job = Member(0, device), None
    while job is not _leave:
        member.index, pickled = inbox.get()
        try:
            job = pickle.loads(pickled)
            with nullcontext() if job is _leave else working():
                reply = Reply(member.index, job(member))
        except Exception as error:
            reply = Reply(member.index, error=_portable(error, device))
        send(Envelope(task.leader, reply))
        del reply  # it may hold tensors


def _leave(member: Member) -> int:
    return member.device.peak_bytes()


def _portable(error: Exception, device: Device) -> Exception:
    """Of a kind that any rank can unpickle."""
    if isinstance(error, OSError):
        return OSError(error.errno, error.strerror)
    if isinstance(error, MemoryError):
        return MemoryError(f"on {device.name}: {error}")
    return RuntimeError(f"{type(error).__name__} on {device.name}: {error}")
