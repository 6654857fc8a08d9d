"""The two sides of a spread run, both on computing threads: the leader sends jobs, and its helpers do them."""

import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager
from queue import SimpleQueue
from typing import Any

from mpisim.common.text import format_bytes
from mpisim.devices import Device
from mpisim.engines.networks.parity.shelf import Shelf
from mpisim.engines.networks.parity.team import Job
from mpisim.ensemble.messages import Answer, Envelope, HelpTask, Request, RunTask

Send = Callable[[Envelope], None]


class HelperMemoryError(MemoryError):
    """A helper has run out of memory. The text names its device, which is not the leader's."""


class Inbox:
    """What the other members have sent. While a thread waits for it, its rank's main thread polls MPI more often."""

    def __init__(self, wake_main_thread: Callable[[], None]) -> None:
        self.is_awaited = False
        self._wake_main_thread = wake_main_thread
        self._messages: SimpleQueue[Request | Answer] = SimpleQueue()

    def put(self, message: Request | Answer) -> None:
        self._messages.put(message)

    def get(self) -> Any:
        self.is_awaited = True
        self._wake_main_thread()
        message = self._messages.get()
        self.is_awaited = False
        return message


class Crew:
    """The leader's helpers."""

    def __init__(self, task: RunTask, send: Send, inbox: Inbox) -> None:
        self.count = len(task.ranks) - 1
        self.owners = {site: member for member, share in enumerate(task.shares) for site in share.sites}
        self._task, self._send, self._inbox = task, send, inbox
        self._awaited = 0

    def start(self, member: int, job: Job | None) -> None:
        # Here, and not on the main thread: the leader goes on to work with the same objects.
        request = Request(member, pickle.dumps(job, pickle.HIGHEST_PROTOCOL))
        self._awaited += 1
        self._send(Envelope(self._task.ranks[member], request))

    def results(self) -> dict[int, Any]:
        answers: list[Answer] = [self._inbox.get() for _ in range(self._awaited)]
        self._awaited = 0
        for answer in answers:
            if isinstance(answer.error, MemoryError):
                rank = self._task.ranks[answer.member]
                raise HelperMemoryError(f"rank {rank} ran out of memory {answer.error}")
            if answer.error:
                raise answer.error
        return {answer.member: answer.result for answer in answers}

    def dismiss(self) -> list[int]:
        """Returns the peak memory of each."""
        for member in range(1, self.count + 1):
            self.start(member, None)
        return [peak for _, peak in sorted(self.results().items())]

    def account(self, peaks: list[int]) -> str:
        members = zip(self._task.ranks, self._task.shares, peaks)
        parts = [f"rank {rank} took {format_bytes(peak)} of {format_bytes(own.need)}" for rank, own, peak in members]
        return f"run {self._task.run} was spread: {', '.join(parts)}"


def help_leader(
    task: HelpTask, device: Device, working: Callable[[], AbstractContextManager], send: Send, inbox: Inbox
) -> None:
    """Until it is dismissed. Whatever goes wrong is the leader's to handle."""
    shelf = Shelf(device)
    while True:
        member, pickled = inbox.get()
        try:
            job = pickle.loads(pickled)
            if job is None:
                send(Envelope(task.leader, Answer(member, device.peak_bytes())))
                return
            with working():
                send(Envelope(task.leader, Answer(member, job(shelf))))
        except Exception as error:
            send(Envelope(task.leader, Answer(member, error=_portable(error, device))))


def _portable(error: Exception, device: Device) -> Exception:
    """Of a kind that any rank can unpickle."""
    if isinstance(error, OSError):
        return OSError(error.errno, error.strerror)
    if isinstance(error, MemoryError):
        return MemoryError(f"in a helper on {device.name}: {error}")
    return RuntimeError(f"{type(error).__name__} in a helper on {device.name}: {error}")
