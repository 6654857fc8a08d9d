"""The cap on a table, and the memory that follows from it.

How many bytes a string takes depends on how many partners it has, which only the run can tell. So the memory is set
aside for usual strings, and a table of heavier ones counts as full when it has taken that memory.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from mpisim.devices import Device
from mpisim.engines.pauli.absorption import creating_shares
from mpisim.engines.pauli.passes import Kind, as_passes, kept_passes, largest_angle
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.model.problem import Problem

COARSER = (1, 2, 4)  # a run holds tables at these multiples of its threshold; the coarser ones measure its error
SHARD_STRINGS = {"cpu": 2**15, "gpu": 2**24}  # a shard fits a core's cache; on a GPU, it bounds the passing arrays
MOST_ROWS = 2 * 10**9  # of one member, which numbers them and as many guests in 32 bits
_LARGEST_DEFAULT = 2 * 10**7  # whatever the machine; run/sizing.py goes on from there as far as the memory does
_SMALLEST_DEFAULT = 2 * 10**4
_MOST_WANTED = 10**12
_MOST_LETTERS = 20  # for each string, on average
_USUAL_LETTERS = 9.5
_USUAL_PAIRS = 3.3, 1.1  # for each string: in all, and more for each stage
_TWINS = {1: 0.0, 2: 0.03, 4: 0.07, 8: 0.12}  # further nodes for each string, by the number of symmetries
_BATCHES, _LEAST_BATCH = 5, 2**14
_FREE_BYTES = 10**6  # so that a small table reaches its cap whatever its strings
# Bytes: of a row's span and copies; of a node with its part of the hash table; of a pair; of a visitor; of a loan.
_ROW, _NODE, _PAIR, _VISIT, _LOAN = 9, 26, 4, 40, 8
_GPU_ROOM = 1.25  # its arrays take memory for their spare room too


@dataclass(frozen=True)
class Capacity:
    """What one table may hold."""

    strings: int
    likely_strings: int
    sites: int
    itemsize: int
    symmetries: int
    stages: int  # of rotations, whose wiring is kept
    columns: int  # numbers that are kept for each string: factors of noise, and the overlap with a state
    rewires: bool  # whether some stage is wired anew in each layer

    @property
    def letters(self) -> int:
        return self.strings * _MOST_LETTERS + 4 * self.sites

    @property
    def rows(self) -> int:
        """A small lattice has fewer strings than the cap."""
        return min(self.strings, 4 ** min(self.sites, 32))

    @property
    def letter_room(self) -> int:
        return min(self.letters, self.rows * self.sites)

    @property
    def most_new(self) -> float:
        """How many new strings a stage may send to other members at once. Their letters go with them."""
        return np.inf if self.rewires else max(_LEAST_BATCH, self.rows // _BATCHES)

    def held_bytes(self, strings: float, letters: float, nodes: float, pairs: float) -> float:
        """What a table of this size keeps from layer to layer, on one host."""
        row = _ROW + (4 + self.columns) * self.itemsize + 4 * self.stages
        return row * strings + 2 * letters + _NODE * nodes + _PAIR * pairs

    @property
    def _usual_pairs(self) -> float:
        return _USUAL_PAIRS[0] + _USUAL_PAIRS[1] * self.stages if self.stages else 0.0

    @cached_property
    def budget(self) -> float:
        """The bytes that the table may keep."""
        letters = min(_MOST_LETTERS if self.rewires else _USUAL_LETTERS, self.sites)
        nodes = self.stages * (1 + _TWINS.get(self.symmetries, 0.2))
        pairs = self._usual_pairs
        heaviest = self.held_bytes(1, self.sites, 2 * self.stages, 3 * self.sites * self.stages)
        return min(self.strings * self.held_bytes(1, letters, nodes, pairs), self.rows * heaviest) + _FREE_BYTES

    def most_strings(self, strings: int, letters: int, nodes: int, pairs: int) -> int:
        """How many strings like these the table has room for."""
        return min(
            self.strings, max(1, int(strings * self.budget / max(1, self.held_bytes(strings, letters, nodes, pairs))))
        )

    def lasting_bytes(self, device: type[Device], members: int) -> float:
        """The table's memory between stages, on all members together."""
        loans = _LOAN * max(0, self.stages - 1) if members > 1 else 0
        if device.kind == "cpu":
            return self.budget + loans * self.rows
        return _GPU_ROOM * (self.budget + (loans + _PAIR * self._usual_pairs) * self.rows)  # its pairs have 64 bits

    def passing_bytes(self, device: type[Device], members: int, threads: int) -> float:
        """What a stage takes besides, on all members together."""
        amplitudes, string = 4 * self.itemsize, _ROW + 4 * self.itemsize + 2 * min(_MOST_LETTERS, self.sites)
        each: float
        if self.rewires:  # every string visits, and most may be new
            each = _VISIT + _NODE + 4 + 2 * _PAIR + string * (2 if members == 1 else 4)
        else:  # at the cap, the search for a threshold takes about as much
            each = _VISIT + amplitudes * (2 if members > 1 else 1)
        at_work = min(self.rows, SHARD_STRINGS[device.kind] * members * (threads if device.kind == "cpu" else 1))
        return each * self.rows + (amplitudes + 100) * at_work


def capacities(settings: PauliSettings) -> list[Capacity]:
    """Every table has room for what it starts as."""
    problem, passes = settings.problem, as_passes(settings.circuit)
    kept = kept_passes(passes)
    stages = sum(one.kind != Kind.NOISE for one in kept)
    columns = len(kept) - stages + (problem.has_state and not problem.is_density)
    rewires = not {one for one in passes if one.kind != Kind.NOISE} <= set(kept)
    start, sites = start_strings(problem), settings.graph.size
    least = start * max(1, -(-sites // _MOST_LETTERS)) if start > 1 else 1
    shape = (sites, np.dtype(settings.dtype).itemsize, len(settings.group), stages, columns, rewires)
    caps = [max(least, settings.max_terms // factor**2) for factor in COARSER]
    likely = [min(cap, wanted_terms(settings) // (4 * factor**2)) for cap, factor in zip(caps, COARSER)]
    return [Capacity(cap, usual, *shape) for cap, usual in zip(caps, likely)]


def table_bytes(settings: PauliSettings, device: type[Device], threads: int, members: int = 1) -> int:
    """The most that a run's tables take on each of its members."""
    tables = capacities(settings)
    whole = sum(table.lasting_bytes(device, members) for table in tables)
    at_once = len(tables) if threads > 1 and members == 1 and device.kind == "cpu" else 1
    whole += sum(table.passing_bytes(device, members, threads) for table in tables[:at_once])
    share = 1 if members == 1 else 1.08 / members  # blocks fall unevenly
    sites = settings.graph.size
    gates = (3000 + sites // 2 * max(1, tables[0].stages)) * sites
    return int(share * whole) + gates


def start_strings(problem: Problem) -> int:
    return prod(np.count_nonzero(problem.spins, axis=1).tolist()) if problem.is_density else len(problem.terms)


def wanted_terms(settings: PauliSettings) -> int:
    """At most 1/a² strings can have the amplitude a that creates others. A table seldom holds three times as many."""
    angle = largest_angle(as_passes(settings.circuit))
    share = float(creating_shares(np.array(angle), angle)) if angle else 0.0
    creating = min(1e8, share / settings.threshold) ** 2
    squared_norm = start_strings(settings.problem) if settings.problem.is_density else 1
    wanted = 4 * creating * squared_norm / len(settings.group)
    return int(float(f"{min(max(wanted, _SMALLEST_DEFAULT), _MOST_WANTED):.1e}"))


def default_max_terms(settings: PauliSettings) -> int:
    return min(wanted_terms(settings), _LARGEST_DEFAULT)
