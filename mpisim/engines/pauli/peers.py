"""The members of a team, as one of them sees the others in the middle of a job."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Peers:
    index: int = 0
    size: int = 1
    exchange: Callable[[list[Any]], list[Any]] = list  # takes a parcel for each member, and gives one from each

    def totals(self, *counts: int) -> list[int]:
        """Each count, summed over the members."""
        return [sum(column) for column in zip(*self.exchange([counts] * self.size))]


def wrapped(total: int) -> int:
    """A sum of int64, as it would be had they been added in one place."""
    return int(np.array(total % 2**64, np.uint64).astype(np.int64))
