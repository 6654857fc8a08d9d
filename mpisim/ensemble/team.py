"""A team on MPI ranks. Both sides are computing threads."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import count
from typing import Any

from mpisim.common.text import format_bytes
from mpisim.devices import Device
from mpisim.engines.team import Job, Member, Result, Team
from mpisim.ensemble.messages import Envelope, MemberTask, Parcel, Reply, Request, RunTask

Send = Callable[[Envelope], None]
_LONGEST_PAUSE = 1e-3
_job_numbers = count()


class MemberMemoryError(MemoryError):
    """Another member has run out of memory. The text names its device, which is not the leader's."""


class AbandonedError(RuntimeError):
    """A member has waited for a parcel from one whose job failed. That other failure is the one to report."""


class Inbox:
    """What the other members have sent."""

    def __init__(self, poll: Callable[[], bool]) -> None:
        """`poll` has what has arrived `put` here, and says whether a message of this rank's is still on its way."""
        self._poll = poll
        self._messages: deque[Request | Reply] = deque()
        self._parcels: deque[Parcel] = deque()

    def put(self, message: Request | Reply | Parcel) -> None:
        if isinstance(message, Parcel):
            self._parcels.append(message)
        else:
            self._messages.append(message)

    def get(self) -> Any:
        self._wait_until(lambda: bool(self._messages))
        return self._messages.popleft()

    def get_parcel(self) -> Parcel:
        self._wait_until(lambda: bool(self._parcels))
        return self._parcels.popleft()

    def finish_sending(self) -> None:
        self._wait_until(lambda: True)

    def _wait_until(self, has_arrived: Callable[[], bool]) -> None:
        """It also waits for its own messages, since a large one moves only while its sender polls."""
        start = time.monotonic()
        while self._poll() or not has_arrived():
            time.sleep(min(_LONGEST_PAUSE, (time.monotonic() - start) / 20))


class Post:
    """One member's side of the exchanges. Each parcel names its job, so what a failed job left behind is dropped."""

    def __init__(self, send: Send, inbox: Inbox) -> None:
        self._send, self._inbox = send, inbox

    @contextmanager
    def during(self, request: Request) -> Iterator[None]:
        """The context of a job. If it fails, the others are told, so that none waits for ever."""
        self._index, self._ranks, self._job = request.member, request.ranks, (request.ranks[0], request.number)
        self._arrived: list[deque[Any]] = [deque() for _ in request.ranks]  # another member can be one exchange ahead
        try:
            yield
        except Exception:
            self._send_to_others([Parcel(self._job, self._index, has_failed=True)] * len(self._ranks))
            raise
        finally:
            del self._arrived

    def exchange(self, parcels: list[Any]) -> list[Any]:
        self._send_to_others([Parcel(self._job, self._index, contents) for contents in parcels])
        self._arrived[self._index].append(parcels[self._index])
        while not all(self._arrived):
            parcel = self._inbox.get_parcel()
            if parcel.job == self._job and parcel.has_failed:
                raise AbandonedError(f"rank {self._ranks[parcel.sender]} has given up")
            if parcel.job == self._job:
                self._arrived[parcel.sender].append(parcel.contents)
        return [waiting.popleft() for waiting in self._arrived]

    def _send_to_others(self, parcels: list[Parcel]) -> None:
        for step in range(1, len(self._ranks)):  # each starts with its neighbour, so that none gets all at once
            member = (self._index + step) % len(self._ranks)
            self._send(Envelope(self._ranks[member], parcels[member]))


class RankTeam(Team):
    """The leader's side."""

    def __init__(self, device: Device, task: RunTask, send: Send, inbox: Inbox) -> None:
        super().__init__(device, task.shares)
        self._send, self._inbox, self._post = send, inbox, Post(send, inbox)
        self.leader.exchange = self._post.exchange

    def together(self, jobs: Mapping[int, Job[Result]]) -> dict[int, Result]:
        request = Request(0, b"", tuple(share.rank for share in self.shares), next(_job_numbers))
        # As copies, since the leader goes on to work with the same objects.
        pickled = {member: pickle.dumps(job, pickle.HIGHEST_PROTOCOL) for member, job in jobs.items() if member}
        for member, job in pickled.items():
            self._send(Envelope(self.shares[member].rank, request._replace(member=member, job=job)))
        self._inbox.finish_sending()
        try:
            with self._post.during(request):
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
            if reply.error and not isinstance(reply.error, AbandonedError):
                raise reply.error
        return {reply.member: reply.result for reply in replies}


def follow_leader(
    task: MemberTask, device: Device, working: Callable[[], AbstractContextManager], send: Send, inbox: Inbox
) -> None:
    """Another member's side. It does jobs until it is dismissed, and whatever goes wrong is the leader's to handle."""
    post, job = Post(send, inbox), None
    member = Member(0, device, exchange=post.exchange)
    while job is not _leave:
        request: Request = inbox.get()
        member.index, member.size = request.member, len(request.ranks)
        try:
            with post.during(request):
                job = pickle.loads(request.job)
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
    if isinstance(error, AbandonedError):
        return error
    if isinstance(error, OSError):
        return OSError(error.errno, error.strerror)
    if isinstance(error, MemoryError):
        return MemoryError(f"on {device.name}: {error}")
    return RuntimeError(f"{type(error).__name__} on {device.name}: {error}")
