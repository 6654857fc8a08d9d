"""What the coordinator, the workers and their computing threads tell each other."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from mpisim.engines.base import Attempt
from mpisim.engines.team import Share
from mpisim.model.probes import Values
from mpisim.settings.config import Config


@dataclass(frozen=True)
class RunTask:
    """Tells a rank to compute a run, or to lead it if it is spread."""

    run: int  # its row in the file
    config: Config
    need: int
    layers_in_file: int = 0
    final_layers: int = 0  # those among them that wait for no retry
    shares: tuple[Share, ...] = field(default=(), compare=False)  # if it is spread; `need` is then the largest
    on_host: bool = False  # it computes there, also on a rank with a GPU
    venue_reason: str = ""  # why it does or does not, if some rank has a GPU
    companions: tuple["RunTask", ...] = ()  # further runs that its evolution serves

    @property
    def with_companions(self) -> tuple["RunTask", ...]:
        return self, *self.companions


class MemberTask(NamedTuple):
    """Tells a rank to hold a share of a spread run, and to do its leader's jobs."""

    config: Config
    need: int
    leader: int


class RetryTask(NamedTuple):
    """Tells a rank to make one more attempt at a suspect layer."""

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


class Progress(NamedTuple):
    run: int
    layers: int


class RetryWanted(NamedTuple):
    task: RetryTask


class RetryDone(NamedTuple):
    task: RetryTask
    result: "RetryResult"
    rank: int  # which is now free


class RunEnded(NamedTuple):
    rank: int
    ending: Ending
    reason: str = ""
    peak_bytes: int = -1


class MemberEnded(NamedTuple):
    rank: int


class Notice(NamedTuple):
    text: str


class StopWanted(NamedTuple):
    cause: str


# The messages for rank 0's coordinator. All others are for a rank's worker.
ToCoordinator = Progress | RetryWanted | RetryDone | RunEnded | MemberEnded | Notice | StopWanted


class RetryResult(NamedTuple):
    run: int
    layer: int
    slot: int
    attempt: Attempt
    rank: int


class Row(NamedTuple):
    """A run's next layer."""

    run: int
    values: Values


class Resumed(NamedTuple):
    """Says that so many of a run's rows that follow are from a checkpoint."""

    run: int
    layers: int


class Forget(NamedTuple):
    """The run moves to another rank, which will write its rows."""

    run: int


class Threads(NamedTuple):
    """Tells a rank how many threads it may use from its next layer on."""

    allowed: int


class Stop:
    """Each run is to save after its present layer, and end."""


class Write(NamedTuple):
    """Calls all ranks to a round in which they write their new rows."""

    last: bool = False


class Request(NamedTuple):
    """From a leader's computing thread to another member's."""

    member: int
    job: bytes  # a pickle of it
    ranks: tuple[int, ...]  # of all members
    number: int  # of the job, among all that its leader has sent


class Parcel(NamedTuple):
    """From one member's computing thread to another's, in the middle of a job."""

    job: tuple[int, int]  # the leader's rank, and the job's number
    sender: int  # the member
    contents: Any = None
    has_failed: bool = False  # the sender's job, so that no more parcels will come


class Reply(NamedTuple):
    """It can be sent without a copy, since the member changes nothing until its next request."""

    member: int
    result: Any = None
    error: Exception | None = None


class Envelope(NamedTuple):
    """A message from one computing thread to another."""

    rank: int
    message: Request | Reply | Parcel
