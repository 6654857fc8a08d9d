"""What was recorded of a run: its settings, its rows and its status."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from mpisim.common.quantities import QUANTITIES, Table
from mpisim.settings.config import Config


class Status(IntEnum):
    PENDING = 0
    PARTIAL = 1
    DONE = 2
    FAILED = 3
    NO_DEVICE = 4


@dataclass(frozen=True, eq=False, repr=False)
class Recorded:
    """The data of a `Run`, without the ways in which that shows itself."""

    config: Config
    table: Table = field(repr=False)
    index: int = 0
    status: Status = Status.DONE
    info: dict[str, Any] = field(default_factory=dict, repr=False)  # rank, device, reason and the other run fields
    correction: str = ""  # what was wrong with it, if a later fix has changed such a run's numbers
    is_refinement: bool = False  # it was only made to meet a target error

    def __getitem__(self, name: str) -> np.ndarray:
        return self.table[name]

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in QUANTITIES:
            raise AttributeError(f"a run has no quantity {name!r}")
        return self.table[name]

    @property
    def layers(self) -> int:
        """The finished ones, counting t = 0."""
        return len(self.table["time"])
