"""What the coordinator, the workers and their computing threads tell each other."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from mpisim.engines.base import Attempt
from mpisim.engines.team import Share
from mpisim.settings.config import Config


@dataclass(frozen=True)
class RunTask:
    run: int  # its row in the file
    config: Config
    need: int
    layers_in_file: int = 0
    final_layers: int = 0  # those among them that wait for no retry
    shares: tuple[Share, ...] = field(default=(), compare=False)  # if it is spread; `need` is then the largest
    on_host: bool = False  # it computes there, also on a rank with a GPU
    venue_reason: str = ""  # why it does or does not, if some rank has a GPU


@dataclass(frozen=True)
class MemberTask:
    """To hold a share of a spread run."""

    config: Config
    need: int
    leader: int


@dataclass(frozen=True)
class RetryTask:
    run: int
    config: Config
    layer: int
    slot: int  # from 1; the first attempt has slot 0
    damping: float
    need: int
    owner: int  # the rank that holds the run's record
    on_host: bool = False  # as its run


class Ending(Enum):
    FINISHED = "finished"
    STOPPED = "stopped"
    FAILED = "failed"
    OUT_OF_MEMORY = "out of memory"


class ToCoordinator:
    """The base of the messages for rank 0's coordinator. All others are for a rank's worker."""


@dataclass(frozen=True)
class Progress(ToCoordinator):
    run: int
    layers: int


@dataclass(frozen=True)
class RetryWanted(ToCoordinator):
    task: RetryTask


@dataclass(frozen=True)
class RetryDone(ToCoordinator):
    task: RetryTask
    result: "RetryResult"
    rank: int  # which is now free


@dataclass(frozen=True)
class RunEnded(ToCoordinator):
    rank: int
    ending: Ending
    reason: str = ""
    peak_bytes: int = -1


@dataclass(frozen=True)
class MemberEnded(ToCoordinator):
    rank: int


@dataclass(frozen=True)
class Notice(ToCoordinator):
    text: str


@dataclass(frozen=True)
class StopWanted(ToCoordinator):
    cause: str


@dataclass(frozen=True)
class RetryResult:
    run: int
    layer: int
    slot: int
    attempt: Attempt
    rank: int


@dataclass(frozen=True)
class Resumed:
    """The rows that follow, up to this many, are from a checkpoint."""

    layers: int


@dataclass(frozen=True)
class Forget:
    """The run moves to another rank, which will write its rows."""

    run: int


@dataclass(frozen=True)
class Threads:
    count: int


@dataclass(frozen=True)
class Stop:
    pass


@dataclass(frozen=True)
class Write:
    last: bool = False


class Request(NamedTuple):
    """From a leader's computing thread to another member's."""

    member: int
    job: bytes  # a pickle of it


class Reply(NamedTuple):
    """It can be sent without a copy, since the member changes nothing until its next request."""

    member: int
    result: Any = None
    error: Exception | None = None


class Envelope(NamedTuple):
    """What a computing thread asks its main thread to send."""

    rank: int
    message: Request | Reply


class Waiting:
    """A computing thread has begun to wait for another member of its team."""
