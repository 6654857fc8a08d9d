"""The hard cap on a table, and the memory that follows from it."""

from dataclasses import dataclass
from math import prod

import numpy as np

from mpisim.devices import Cpu
from mpisim.engines.pauli.boundary import creating_shares
from mpisim.engines.pauli.passes import Kind, as_passes, largest_angle
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.model.problem import Problem

COARSER = (1, 2, 4)  # a run holds tables at these multiples of its threshold; the coarser ones measure its error
_LARGEST_DEFAULT = 2 * 10**7
_SMALLEST_DEFAULT = 2 * 10**4
_LETTERS_PER_STRING = 20  # on average; in two dimensions strings have about half as many
_WIRING_PER_STRING = 100  # bytes, for each pass
_MOST_WIRED_PASSES = 8
_STRINGS_PER_SHARD = 2**16


@dataclass(frozen=True)
class Capacity:
    strings: int
    sites: int
    passes: int  # distinct ones that are worth wiring

    @property
    def letters(self) -> int:
        return self.strings * _LETTERS_PER_STRING + 4 * self.sites

    @property
    def rows(self) -> int:
        """A small lattice has fewer strings than the cap."""
        return min(self.strings, 4 ** min(self.sites, 32))

    @property
    def letter_room(self) -> int:
        return min(self.letters, self.rows * self.sites + 4 * self.sites**2)

    @property
    def shards(self) -> int:
        return min(Cpu.splits, max(1, self.rows // _STRINGS_PER_SHARD))

    @property
    def wiring_bytes(self) -> int:
        return _WIRING_PER_STRING * self.passes * self.rows + 10**6

    @property
    def held_bytes(self) -> int:
        return 17 * self.rows + 2 * self.letter_room + self.wiring_bytes

    def passing_bytes(self, threads: int) -> int:
        """Each thread may wire a shard beyond the budget, and enlarge its arrays."""
        return min(threads, self.shards) * self.wiring_bytes // self.shards


def capacities(settings: PauliSettings) -> list[Capacity]:
    """Every table has room for what it starts as."""
    passes = as_passes(settings.circuit)
    wired = len({one for one in passes if one.kind == Kind.ROTATIONS})
    if settings.problem.is_scheduled or any(one.kind == Kind.QUARTER_TURNS for one in passes):
        wired = 0
    start, sites = start_strings(settings.problem), settings.graph.size
    least = start * max(1, -(-sites // _LETTERS_PER_STRING)) if start > 1 else 1
    sizes = [max(least, settings.max_terms // factor**2) for factor in COARSER]
    return [Capacity(size, sites, min(max(2, wired), _MOST_WIRED_PASSES)) for size in sizes]


def start_strings(problem: Problem) -> int:
    return prod(np.count_nonzero(problem.spins, axis=1).tolist()) if problem.is_density else len(problem.terms)


def default_max_terms(settings: PauliSettings) -> int:
    """At most 1/a² strings can have the amplitude a that creates others. A table seldom holds three times as many."""
    angle = largest_angle(as_passes(settings.circuit))
    share = float(creating_shares(np.array(angle), angle)) if angle else 0.0
    creating = min(1e8, share / settings.threshold) ** 2
    squared_norm = start_strings(settings.problem) if settings.problem.is_density else 1
    wanted = 4 * creating * squared_norm / len(settings.group)
    return int(float(f"{min(max(wanted, _SMALLEST_DEFAULT), _LARGEST_DEFAULT):.1e}"))
