"""A coarser table that another run has evolved already is not evolved again: its values come from the team's store.

That run's table had another cap. So it is taken only if neither cap would ever have denied it a string, and then no
bit of this run depends on what the store holds.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpisim.engines.pauli.capacity import Capacity
from mpisim.engines.pauli.settings import PauliSettings

_WORTH_STORING = 10**5  # strings, summed over the layers


class Measured(NamedTuple):
    """What one lane of a table gives at one layer."""

    probed: np.ndarray  # the amplitude of each probe
    expectation: float  # in fixed point


class Extent(NamedTuple):
    """How large a table is at one layer."""

    strings: int
    letters: int
    nodes: int
    pairs: int
    most_strings: int  # at any moment so far
    most_letters: int


def stored_name(settings: PauliSettings, factor: int) -> str:
    """Of the table at this multiple of the threshold. A store serves one model."""
    evolving = "state" if settings.problem.is_density else "observable"
    return f"pauli/{evolving}/{settings.dtype}/{len(settings.group)}/{factor * settings.threshold!r}"


def as_stored(log: list[tuple[Extent, Measured]]) -> np.ndarray | None:
    """A row for each layer. None for a table that is sooner evolved than stored."""
    if sum(extent.strings for extent, _ in log) < _WORTH_STORING:
        return None
    return np.array([[*extent, measured.expectation, *measured.probed] for extent, measured in log])


def reusable(stored: np.ndarray | None, capacity: Capacity, steps: int) -> list[Measured] | None:
    """The values at each layer, if they are those that a table of this capacity would give."""
    if stored is None or len(stored) <= steps:
        return None
    rows, width = stored[: steps + 1], len(Extent._fields)
    extents = [Extent(*map(int, row[:width])) for row in rows]
    for before, after in pairwise(extents):
        room = capacity.most_strings(before.strings, before.letters, before.nodes, before.pairs)
        if after.most_strings > room or after.most_letters > capacity.letters:
            return None
    return [Measured(row[width + 1 :], float(row[width])) for row in rows]
