"""An operator as a table of Pauli strings, and the passes of a layer over it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpisim.devices import Cpu, Device
from mpisim.devices.buffers import tiles
from mpisim.engines.base import SavedArrays
from mpisim.engines.pauli import rewriting, strings, wiring
from mpisim.engines.pauli.capacity import Capacity
from mpisim.engines.pauli.generators import Generators, make_clashes
from mpisim.engines.pauli.passes import Kind, Pass
from mpisim.engines.pauli.program import Program
from mpisim.engines.pauli.shard import Shard
from mpisim.model.paulis import PauliSum

_WORK_PER_STRING = 40  # in elements of an array, by which a device judges whether threads pay
_ROWS_PER_TASK = 2**14


@dataclass
class _Outcome:
    """Of one shard's pass."""

    fresh: strings.Strings
    count: int
    was_denied: bool


class SparseOperator:
    def __init__(self, device: Device, program: Program, start: PauliSum, threshold: float, capacity: Capacity) -> None:
        self.device, self.program, self.threshold, self.capacity = device, program, threshold, capacity
        self.table = strings.empty_strings(capacity.rows, capacity.letter_room, program.dtype)
        first = strings.one_of_each_orbit(program.alphabet, start, program.dtype)
        self.size = len(first.amplitudes)
        strings.append(self.table, 0, first, self.size)
        self.first_squared_norm = self.squared_norm()
        self.is_full = False  # whether it has ever wanted a string and had no room
        self.noise_norm = 1.0
        self._shards: dict[Pass, list[Shard | None]] = {}
        self._probe_rows = np.full(len(program.probe_keys), -1)
        self._probed_rows = 0

    def use(self, program: Program) -> None:
        """Under a schedule each layer has its own, with the same probes."""
        if program is not self.program:
            self.program = program
            self._shards.clear()

    def step(self) -> None:
        for one in self.program.passes:
            generators = self.program.generators(one)
            if one.kind == Kind.ROTATIONS:
                self._rotate(one, generators)
            elif one.kind == Kind.NOISE:
                self._damp(np.array(one.strengths), generators)
            else:
                self._turn(np.array(one.strengths, np.uint8), generators)

    def squared_norm(self) -> float:
        return strings.squared_norm(self.table, self.size)

    def expectation(self, state: np.ndarray) -> float:
        """`state` is [site, Pauli]."""
        return strings.expectation(self.program.alphabet, self.table, self.size, state.ravel())

    def probed(self) -> np.ndarray:
        """The amplitudes of the program's probes. Only rows that are new since the last call are searched."""
        program, wanted = self.program, self.program.probe_keys
        keys = np.empty(self.size - self._probed_rows, np.uint64)
        strings.orbit_keys(program.alphabet, self.table, self._probed_rows, program.longest_probe, keys)
        short = np.flatnonzero(keys)
        places = np.searchsorted(wanted, keys[short]) % len(wanted)
        found = wanted[places] == keys[short]
        self._probe_rows[places[found]] = self._probed_rows + short[found]
        self._probed_rows = self.size
        amplitudes = np.where(self._probe_rows >= 0, self.table.amplitudes[self._probe_rows.clip(0)], 0.0)
        return amplitudes[program.probe_orbits].astype(np.float64)

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        yield "counts", np.array([self.size, self.table.starts[self.size], self.is_full])
        yield "noise_norm", np.array(self.noise_norm)
        yield from self._used_arrays(self.size, self.table.starts[self.size])

    def load(self, saved: SavedArrays, prefix: str) -> None:
        self.size, letters, is_full = saved.read(f"{prefix}counts").tolist()
        self.is_full, self.noise_norm = bool(is_full), float(saved.read(f"{prefix}noise_norm"))
        for name, array in self._used_arrays(self.size, letters):
            saved.read_into(prefix + name, array, Cpu())
        self._forget_rows()

    def _used_arrays(self, size: int, letters: int) -> Iterator[tuple[str, np.ndarray]]:
        for name, array, length in zip(self.table._fields, self.table, (size + 1, letters, size, size)):
            yield name, array[:length]

    def _rotate(self, one: Pass, generators: Generators) -> None:
        """Wiring is kept as far as its budget goes. What is dropped is made anew in the next layer."""
        capacity, table, size = self.capacity, self.table, self.size
        stage = wiring.Stage(self.program.alphabet, generators, self.program.angles(one, self.threshold))
        shards = self._shards.pop(one, [None] * capacity.shards)
        in_use = sum(shard.nbytes for others in self._shards.values() for shard in others if shard)
        budget = 0 if self.program.renames_strings else (capacity.wiring_bytes - in_use) // len(shards)
        free_strings, free_letters = capacity.strings - size, capacity.letters - int(table.starts[size])
        allowed = wiring.Allowance(free_strings // len(shards), free_letters // len(shards))
        first = min(shard.known_rows if shard else 0 for shard in shards)
        homes = self._homes(generators, first)

        def run(index: int) -> _Outcome:
            shard, shards[index] = shards[index] or Shard(stage), None
            arrivals = shard.known_rows + (homes[shard.known_rows - first :] == index).nonzero()[0]
            shard.rotate(table, size, arrivals, allowed)
            if shard.nbytes <= budget:
                shards[index] = shard
            return _Outcome(shard.wiring.fresh, shard.fresh_count, shard.was_denied)

        work = _WORK_PER_STRING * size // len(shards)
        for index, outcome in enumerate(self.device.host_map(run, range(len(shards)), size=work)):
            self.is_full |= outcome.was_denied
            if outcome.count:
                strings.append(table, self.size, outcome.fresh, outcome.count)
                if shard := shards[index]:
                    shard.renumber_fresh(size, self.size)
                self.size += outcome.count
        for shard in filter(None, shards):
            shard.known_rows = self.size
        if any(shards):
            self._shards[one] = shards

    def _homes(self, generators: Generators, first: int) -> np.ndarray:
        """The shard of each row from `first` on."""
        homes = np.zeros(self.size - first, np.uint8)

        def assign(part: slice) -> None:
            wiring.assign_shards(generators, self.table, first + part.start, self.capacity.shards, homes[part])

        if self.capacity.shards > 1:
            self.device.host_map(assign, tiles(len(homes), 1, _ROWS_PER_TASK))
        return homes

    def _damp(self, factors: np.ndarray, generators: Generators) -> None:
        def damp(part: slice) -> None:
            rows = (part.start, part.stop)
            rewriting.damp(self.program.alphabet, generators, factors, self.table, rows, make_clashes(generators))

        before = self.squared_norm()
        self.device.host_map(damp, tiles(self.size, 1, _ROWS_PER_TASK))
        if before:
            self.noise_norm *= (self.squared_norm() / before) ** 0.5

    def _turn(self, quarters: np.ndarray, generators: Generators) -> None:
        """Quarter turns rename the strings, so there is no fixed table to keep, and the small ones go."""
        sizes = np.abs(self.table.amplitudes[: self.size])
        rows = np.flatnonzero(sizes >= self.threshold)
        turned = strings.empty_strings(self.capacity.rows, self.capacity.letter_room, self.program.dtype)

        def turn(chosen: np.ndarray) -> int:
            clashes = make_clashes(generators)
            return rewriting.turn(self.program.alphabet, generators, quarters, self.table, chosen, turned, clashes)

        self.size = turn(rows)
        if self.size < len(rows):  # they have grown too long for the table, which then takes the largest
            self.is_full = True
            self.size = turn(rows[np.argsort(-sizes[rows], kind="stable")])
        self.table = turned
        self._forget_rows()

    def _forget_rows(self) -> None:
        self._shards.clear()
        self._probe_rows[:] = -1
        self._probed_rows = 0
