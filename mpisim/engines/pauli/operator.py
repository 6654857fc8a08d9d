"""An operator as a table of Pauli strings, and the passes of a layer over it. All members call each method at once."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from mpisim.engines.pauli.capacity import Capacity
from mpisim.engines.pauli.levels import least_step
from mpisim.engines.pauli.loops import readout, rewriting
from mpisim.engines.pauli.loops.parallel import LANES, OWN
from mpisim.engines.pauli.loops.strings import Strings
from mpisim.engines.pauli.pace import Pace
from mpisim.engines.pauli.passes import SHEARS, Kind, Pass
from mpisim.engines.pauli.peers import Peers, wrapped
from mpisim.engines.pauli.program import Program
from mpisim.engines.pauli.stage import Stage
from mpisim.engines.pauli.table import Column, Table
from mpisim.model.paulis import Paulis

_MOST_SHARDS = 1024
_FEW_STRINGS = 2**12  # up to so many one shard does, since each costs some calls
_FORESIGHT = 16, 256  # the most growth for which shards are laid out: for one stage, and for a run
_LARGEST_SHARD = 4  # times the ideal; then there are more, for which all strings are wired anew


class Reading(NamedTuple):
    """What one member's strings add to a layer's values. The sums are in fixed point."""

    probed: np.ndarray  # [orbit of the probes, lane]
    expectations: list[int]  # by lane
    square: int  # the squared norm
    dampings: list[tuple[int, int]]  # the squared norm before and after each pass of noise
    nodes: int
    pairs: int


def summed(parts: Sequence[Reading]) -> Reading:
    """The reading of a whole table. Each probe lies with one member, so no sum rounds."""
    if len(parts) == 1:
        return parts[0]
    probed, expectations, squares, dampings, nodes, pairs = zip(*parts)
    return Reading(
        reduce(np.add, probed),
        [wrapped(sum(lane)) for lane in zip(*expectations)],
        sum(squares),
        [(sum(before), sum(after)) for before, after in (zip(*one_pass) for one_pass in zip(*dampings))],
        sum(nodes),
        sum(pairs),
    )


class SparseOperator:
    def __init__(
        self, program: Program, peers: Peers, threshold: float, capacity: Capacity, home: tuple[Paulis, ...] | None
    ) -> None:
        """The stage whose generators are `home` finds its blocks with the owners of their strings."""
        self._program, self._machine, self._threshold, self._home = program, program.machine, threshold, home
        owners = program.blocks(home) if home else program.alphabet.keys
        self.table = Table(program.machine, peers, capacity, owners, program.dtype)
        self._likely_strings = min(capacity.rows, capacity.likely_strings)
        self._most_new = capacity.most_new
        self._pace = Pace(self.table.ledger, is_steady=not capacity.rewires)
        self.peak = (0, 0)  # the most strings and letters that the whole table has had after a pass
        self._dampings: list[tuple[int, int]] = []
        self._spare_bits = 0  # by which squares are scaled down until the next reading, since a shear raised the norm
        self.forget_rows()

    def forget_rows(self) -> None:
        """Drops all that was worked out for rows, which now hold other strings."""
        self._stages: dict[Hashable, Stage] = {}
        self._noises: dict[Hashable, Column] = {}
        self._spins: readout.Spins | None = None  # for which the overlaps are known
        self._wanted_rows = self._machine.counters(len(self._program.wanted.keys))
        self._searched = 0

    def apply(self, one: Pass, scale: float) -> None:
        """`scale` is that of squares in fixed point."""
        if one.kind == Kind.ROTATIONS:
            self._rotate(one)
        elif one.kind == Kind.NOISE:
            self._damp(one, scale / 2**self._spare_bits)
        elif one.kind in SHEARS:
            self._shear(one, scale)
        else:
            self._turn(one)
        self.peak = max(self.peak[0], self.table.ledger.strings), max(self.peak[1], self.table.ledger.letters)

    def begin_layer(self, layer: int, most_strings: int) -> None:
        self.table.ledger.most_strings = most_strings
        self._pace.begin(layer)
        self._forget_other_passes()

    def end_layer(self) -> None:
        self._pace.end()

    def _forget_other_passes(self) -> None:
        """Under a schedule a layer may have no use for what the last one kept."""
        names = set(self._program.kept.values())
        self._stages = {name: stage for name, stage in self._stages.items() if name in names}
        self._noises = {name: column for name, column in self._noises.items() if name in names}

    def read(self, scale: float) -> Reading:
        """`scale` is that of squares in fixed point, or 0 if the norm is not wanted."""
        machine, program, strings, size = self._machine, self._program, self.table.strings, self.table.size
        if self._searched < size:
            find = machine.compiled(readout.find_wanted)
            find(self._searched, size, program.alphabet, program.wanted, strings, self._wanted_rows)
            self._searched = size
        probed = machine.xp.zeros((len(self._wanted_rows), LANES), program.dtype)
        machine.compiled(readout.read_wanted)(0, len(probed), strings, self._wanted_rows, probed)

        expectations = [0] * 3
        if program.spins:
            if program.spins is not self._spins:
                self._spins, self._overlaps = program.spins, self._column(readout.find_overlaps, program.spins)
            expectations = self._sums(readout.add_expectations, 3, self._overlaps.values(), strings)
        square = self._square(scale) if scale else 0
        dampings, self._dampings, self._spare_bits = self._dampings, [], 0
        shards = [shard for stage in self._stages.values() for shard in stage.shards]
        nodes, pairs = sum(shard.size for shard in shards), sum(shard.pair_count for shard in shards)
        return Reading(machine.device.to_host(probed), expectations, square, dampings, nodes, pairs)

    def _square(self, scale: float) -> int:
        (square,) = self._sums(readout.add_squares, 1, self.table.strings, scale / 2**self._spare_bits)
        return square << self._spare_bits

    def _sums(self, loop: Callable[..., None], count: int, *arguments: object) -> list[int]:
        """Runs a loop over all rows, whose last argument takes its sums."""

        def add(first: int, stop: int) -> np.ndarray:
            sums = self._machine.counters(count)
            self._machine.compiled(loop)(first, stop, *arguments, sums)
            return self._machine.device.to_host(sums)

        return list(reduce(np.add, self._machine.over_tiles(add, 0, self.table.size)).tolist())

    def _rotate(self, one: Pass) -> None:
        name = self._program.kept.get(one)
        stage = self._stages.get(name)
        shards = self._shard_count(len(stage.shards) if stage else 0, is_kept=name is not None)
        if stage is None or shards > len(stage.shards):
            self._stages.pop(name, None)
            is_at_home = self.table.peers.size == 1 or (one.kind == Kind.ROTATIONS and one.strings == self._home)
            stage = Stage(self.table, len(one.strings), shards, is_at_home, np.inf if is_at_home else self._most_new)
        if name is not None:
            self._stages[name] = stage
        stage.rotate(self._program.rules(one, self._threshold), self._pace.level)

    def _shear(self, one: Pass, scale: float) -> None:
        """What it does to the norm counts as the noise's. On many sites that can be more than the fixed point holds."""
        before = self._square(scale)
        self._rotate(one)
        strings = self.table.strings

        def rough_square(first: int, stop: int) -> float:
            amplitudes = strings.amplitudes[first:stop, OWN].astype(np.float64)
            return float((amplitudes * amplitudes * strings.copies[first:stop]).sum())

        own = sum(self._machine.over_tiles(rough_square, 0, self.table.size))
        (whole,) = self.table.peers.totals(int(own * scale))
        self._spare_bits = max(0, whole.bit_length() - readout.SQUARE_BITS)
        self._dampings.append((before, self._square(scale)))

    def _shard_count(self, present: int, is_kept: bool) -> int:
        """On the host a shard's amplitudes should fit a core's cache, and on a GPU its passing arrays the memory."""
        strings, per_shard = self.table.ledger.strings, self.table.peers.size * self._machine.shard_strings
        if strings <= _FEW_STRINGS or (present > 1 and strings <= _LARGEST_SHARD * present * per_shard):
            return max(present, 1)
        likely = max((1 + is_kept) * strings, min(self._likely_strings, _FORESIGHT[is_kept] * strings))
        return max(present, min(_MOST_SHARDS, -(-likely // per_shard)))

    def _damp(self, one: Pass, scale: float) -> None:
        name = self._program.kept.get(one)
        column = self._noises.get(name)
        if column is None:
            factors = self._machine.device.to_device(np.array(one.strengths))
            column = self._column(rewriting.find_damping, self._program.generators(one.strings), factors)
        if name is not None:
            self._noises[name] = column
        before, after = self._sums(rewriting.damp, 2, column.values(), self.table.strings, scale)
        self._dampings.append((before, after))

    def _turn(self, one: Pass) -> None:
        """Quarter turns rename the strings, so there is no fixed table to keep, and the small ones go."""
        machine, table, ledger, program = self._machine, self.table, self.table.ledger, self._program
        quarters = machine.device.to_device(np.array(one.strengths, np.uint8))
        turned = partial(rewriting.turned, machine, program.alphabet, program.generators(one.strings), quarters)
        pieces: list[Strings] = []

        def fits(level: float) -> bool:
            pieces.clear()
            least = level * self._threshold
            pieces.extend(
                machine.over_tiles(lambda *rows: turned(table.strings, range(*rows), least), 0, table.size, 16)
            )
            own = sum(len(piece.spans) for piece in pieces), sum(len(piece.letters) for piece in pieces)
            ledger.strings, ledger.letters = table.peers.totals(*own)
            return ledger.letters <= ledger.most_letters

        ledger.is_full |= least_step(fits) > 0  # they may have grown too long for the table
        table.clear()
        while pieces:
            table.append(pieces.pop())
        self._home = None
        self.forget_rows()

    def _column(self, loop: Callable[..., None], *arguments: object) -> Column:
        find = self._machine.compiled(loop)
        return Column(self.table, lambda first, stop, strings, out: find(first, stop, *arguments, strings, out))
