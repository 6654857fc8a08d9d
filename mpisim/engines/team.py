"""One run on several ranks, for any engine and free of MPI.

A *team* has *members*, one for each rank. Member 0 leads: it alone holds the engine and decides anything, so members
cannot disagree. Every member keeps a *part* of the operator, and the leader sends it *jobs* to do on that part.
Within a job the members may exchange *parcels* directly.
Before the run starts, the engine's `Division` says which *share* each member will hold.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mpisim.devices import Device

Result = TypeVar("Result")


class Share(NamedTuple):
    """What one member is to hold."""

    rank: int  # until the run is placed, the member's number
    need: int  # bytes
    contents: tuple[int, ...] = ()  # in the engine's own terms, such as sites


@dataclass
class Member:
    """One rank's side of a run. In a checkpoint it writes the named arrays of `part.save()` to a file of its own."""

    index: int
    device: Device
    part: Any = None
    size: int = 1  # of its team
    # Takes a parcel for each member, and returns the one from each. All members of the team must call it in the same
    # job. Parcels must pickle, and must not be changed afterwards. If another member's job fails, this raises.
    exchange: Callable[[list[Any]], list[Any]] = list


Job = Callable[[Member], Result]  # it must pickle, and so must its result


class Store:
    """Small results that the runs of one model leave for each other. A subclass keeps them in a file."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def read(self) -> dict[str, np.ndarray]:
        return self._arrays

    def add(self, arrays: dict[str, np.ndarray]) -> None:
        """Of arrays with one name, the longest stays."""
        self._arrays |= {name: array for name, array in arrays.items() if len(array) > len(self._arrays.get(name, ()))}


class Team:
    """The team of a run that is not spread, with its leader alone. A subclass reaches other ranks."""

    def __init__(self, device: Device, shares: Sequence[Share] = (), store: Store | None = None) -> None:
        self.shares, self.size = shares, max(1, len(shares))
        self.leader = Member(0, device, size=self.size)
        self.store = store or Store()

    def together(self, jobs: Mapping[int, Job[Result]]) -> dict[int, Result]:
        """Runs one job on each of these members, all at once. It waits for all, and raises what any of them raised."""
        return {0: jobs[0](self.leader)} if 0 in jobs else {}


class Division(ABC):
    """Divides one run among members, by the memory model."""

    most_members: int  # more could hold nothing
    useful_members = 1  # more would make it no faster

    @abstractmethod
    def shares(self, budgets: Sequence[int]) -> list[Share] | None:
        """A share for each member, the leader's first. None if members with these budgets cannot hold the run."""

    def fewest(self, budget: int) -> int | None:
        """How many devices of this size it takes, from 2 on. None if no number of them does."""
        most = 2
        while self.shares([budget] * most) is None:
            if most > self.most_members:
                return None
            most *= 2
        return 2 + bisect_left(range(2, most), True, key=lambda count: self.shares([budget] * count) is not None)
