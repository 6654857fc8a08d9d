"""The ranks and the messages between them. MPI's blocking calls spin, so every wait here sleeps."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NoReturn

from mpisim.common.errors import InputError
from mpisim.ensemble.library import HOW_TO_GET_MPI, finalise, is_initialised, start_mpi

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")
_OTHERS_EXIT_SECONDS = 2.0
_LOCK_SECONDS = 1.0
_MAIN_TAG, _TEAM_TAG = 0, 1  # of messages between main threads, and between computing threads


class World:
    """All ranks of the job. Without a communicator it is a single process that never loads MPI.

    A computing thread may call `send_to_team` and `poll_team`, and so talks to its team without waking another thread.
    While there is one, the main thread must hold `lock` for whatever is collective.
    """

    def __init__(self, communicator: Any = None) -> None:
        self.communicator = communicator
        self.rank: int = 0 if communicator is None else communicator.Get_rank()
        self.size: int = 1 if communicator is None else communicator.Get_size()
        self.lock = threading.RLock()
        self._own: deque[Any] = deque()
        self._sending: list[Any] = []
        if self.size > 1:
            from mpi4py.util import pkl5  # it sends arrays of any size without a copy

            self._post = pkl5.Intracomm(communicator)

    @property
    def is_sending(self) -> bool:
        """Whether a message is still on its way. A large one moves only while its sender polls."""
        return bool(self._sending)

    def send(self, rank: int, message: Any) -> None:
        if rank == self.rank:
            self._own.append(message)
        else:
            self._start_sending(rank, message, _MAIN_TAG)

    def send_to_team(self, rank: int, message: Any) -> None:
        self._start_sending(rank, message, _TEAM_TAG)

    def _start_sending(self, rank: int, message: Any, tag: int) -> None:
        with self.lock:
            self._sending.append(self._post.isend(message, rank, tag))

    def receive(self) -> Any:
        """The main thread's next message from any rank, or None. Those from one rank keep their order."""
        return self._own.popleft() if self._own else self._next(_MAIN_TAG)

    def poll_team(self, deliver: Callable[[Any], None]) -> bool:
        """Delivers what has come for the computing thread, in order. Returns `is_sending`."""
        with self.lock:
            while (message := self._next(_TEAM_TAG)) is not None:
                deliver(message)
        return self.is_sending

    def _next(self, tag: int) -> Any:
        if self.size == 1:
            return None
        with self.lock:
            self._sending = [request for request in self._sending if not request.test()[0]]
            # A probe that finds nothing drives MPI's progress, so a second one can succeed.
            arrived = self._post.improbe(tag=tag) or self._post.improbe(tag=tag)
            return arrived.recv() if arrived else None

    def meet(self) -> None:
        """Waits until all ranks have come here."""
        if self.size > 1:
            request, pause = self.communicator.Ibarrier(), 1e-4
            while not request.Test():
                time.sleep(pause)
                pause = min(1.3 * pause, 5e-3)

    def share(self, value: Any) -> Any:
        """Rank 0's value, on every rank."""
        self.meet()
        return value if self.size == 1 else self.communicator.bcast(value)

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value on rank 0, and an empty list elsewhere."""
        self.meet()
        return [value] if self.size == 1 else self.communicator.gather(value) or []

    def library(self) -> str:
        if self.communicator is None:
            return "not used: no mpirun started this process"
        from mpi4py import MPI

        return " ".join(MPI.Get_library_version().splitlines()[0].split())

    def abort(self, code: int) -> NoReturn:
        """Ends all ranks at once. Closing the file first could wait for ranks that never come."""
        sys.stdout.flush()
        sys.stderr.flush()
        if self.communicator is not None:
            time.sleep(0.2)  # for mpirun to pass the message on
            self.lock.acquire(timeout=_LOCK_SECONDS)  # a computing thread may be in MPI, and may never come back
            self.communicator.Abort(code)
        os._exit(code)


def exit_code_for_launcher(code: int, was_signalled: bool) -> int:
    """What this rank must exit with, for its launcher to exit with `code`."""
    if not code or (_first_number(_SIZE_VARIABLES) or 0) < 1:
        return code
    if "MPI_LOCALNRANKS" in os.environ and "PMI_FD" in os.environ:
        # Once MPICH's mpirun has passed a signal on, it exits with 0 whatever the ranks return. It does heed an abort.
        if was_signalled and launcher_rank() == 0:
            join_world().abort(code)
    elif "SLURM_STEP_ID" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ and is_initialised():
        # srun --kill-on-bad-exit kills the ranks that have not yet ended, and reports that in place of the code.
        if launcher_rank() > 0:
            return 0
        finalise()
        time.sleep(_OTHERS_EXIT_SECONDS)
    return code


def launcher_rank() -> int:
    """This process's rank by its launcher's account, which holds even if MPI does not start."""
    return _first_number((*_RANK_VARIABLES, "SLURM_PROCID")) or 0


def join_world() -> World:
    launched = _first_number(_SIZE_VARIABLES)
    # Slurm's own rank does not count here, since it is also set in a batch shell that launched nothing.
    if launched is None and not any(name in os.environ for name in _RANK_VARIABLES):
        return World()
    try:
        communicator = start_mpi()
    except (ImportError, RuntimeError) as error:
        if (launched or 1) == 1 and launcher_rank() == 0:
            return World()
        cause = str(error).splitlines()[0]
        lack = f"several ranks were started, but mpi4py cannot load MPI ({cause})"
        raise InputError(f"{lack}. {HOW_TO_GET_MPI}") from None
    world = World(communicator)
    if world.size == 1 and ((launched or 1) > 1 or launcher_rank() > 0):
        raise InputError(
            f"wrong mpirun: it started several processes, but each is alone in its MPI ({world.library()}). "
            "Use the mpirun that mpi4py was built for, such as .venv/bin/mpirun; with srun, pass --mpi=pmi2 or pmix"
        )
    return world


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)
