"""State vectors on the CPU: lays out each pass for the kernels of `loops.py`, and shares its tiles among threads."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from mpisim.common.grouping import by_key
from mpisim.devices import Device
from mpisim.engines.vectors import loops
from mpisim.engines.vectors.fusion import Dense, Masks, Operation, Phase
from mpisim.engines.vectors.passes import TileShape, bits_of, flip_passes, gate_passes, indices_of, mask_of, within
from mpisim.engines.vectors.plain import bond_phases, signs_of

_LANE_BITS = 3
_ROW_BITS = {8: 12, 16: 11}  # by the bytes of an amplitude: a tile of 256 kB stays in a core's second cache
_ADJACENT_BITS = 6
_CACHE_LINE = 64


def _shape(sites: int, dtype: np.dtype) -> TileShape:
    row_bits = min(_ROW_BITS[dtype.itemsize], sites - _LANE_BITS)
    return TileShape(sites, row_bits - _LANE_BITS, row_bits + _LANE_BITS, _ADJACENT_BITS)


class _Layout(NamedTuple):
    """The bits of an index that choose the lane, and those that choose the row."""

    lane_bits: list[int]
    row_bits: list[int]
    swap: int = 0  # the mask of the row's places that have changed with the lane's since the tile was read


class _Tiling:
    def __init__(self, device: Device, shape: TileShape, working: int, dtype: np.dtype) -> None:
        bits = shape.filled(working)
        self.device, self.real = device, np.finfo(dtype).dtype
        self.as_read = _Layout(bits[:_LANE_BITS], bits[_LANE_BITS:])
        self.outer = (1 << shape.sites) - 1 - mask_of(bits)  # these bits choose the tile
        self.rows = indices_of(self.as_read.row_bits)
        outer_bits = bits_of(self.outer)
        shared = max(0, len(outer_bits) - (device.splits.bit_length() - 1))
        self._tiles_in_a_task, self._starts = 1 << shared, indices_of(outer_bits[shared:]).tolist()

    def layouts(self, masks: Sequence[int]) -> Iterator[tuple[list[int], _Layout]]:
        """For each mask in turn, a layout that has it in the row, and the swaps that lead there from the last one."""
        layout = self.as_read
        for index, mask in enumerate(masks):
            swaps = []
            if mask & mask_of(layout.lane_bits):
                old, layout = layout, self._swapped(masks[index:]) if mask & (loops.LANES - 1) else self.as_read
                swaps = [swap for swap in (old.swap, layout.swap) if swap]
            yield swaps, layout

    def _swapped(self, coming: Sequence[int]) -> _Layout:
        """The lane takes the three bits that are needed last."""
        lane_bits, row_bits = list(self.as_read.lane_bits), list(self.as_read.row_bits)

        def first_use(place: int) -> int:
            return next((index for index, mask in enumerate(coming) if mask >> row_bits[place] & 1), len(coming))

        places = sorted(sorted(range(len(row_bits)), key=first_use)[-_LANE_BITS:])
        for lane, place in enumerate(places):
            lane_bits[lane], row_bits[place] = row_bits[place], lane_bits[lane]
        return _Layout(lane_bits, row_bits, mask_of(places))

    def map(self, task: Callable[..., Any], vector: np.ndarray) -> list[Any]:
        """Calls the task with a kernel's first arguments, for each of some fixed sets of tiles."""

        def from_start(start: int) -> Any:
            tile = _aligned(loops.ROW * len(self.rows), self.real)
            return task(vector.view(self.real), start, self._tiles_in_a_task, self.outer, self.rows, tile)

        return self.device.map(from_start, self._starts, size=len(vector))


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    spare = np.empty(size + _CACHE_LINE, dtype)
    return spare[-spare.ctypes.data % _CACHE_LINE // dtype.itemsize :][:size]


class _Step(NamedTuple):
    kind: int
    first: int
    second: int
    numbers: np.ndarray


def _is_turn(step: _Step) -> bool:
    """Whether it is exactly a matrix [[c, is], [is, c]]."""
    if step.kind != loops.ONE_BIT:
        return False
    a, b, c, d = step.numbers.tolist()
    return bool(a == d == a.real and b == c and not b.real)


class _GatePass:
    """A step of its program is a kind, a place in `numbers`, and the bits of a matrix or a phase's range of `bonds`.

    Such a bond has at most one bit in the row. It is that bit's place, its outer bits, and a row of `factors`.
    """

    def __init__(self, tiling: _Tiling, operations: Sequence[Operation], dtype: np.dtype) -> None:
        self._tiling = tiling
        self._bonds: list[tuple[int, int]] = []
        self._factors: list[np.ndarray] = []
        self._steps: list[_Step] = []
        masks = [mask_of(operation.bits) if isinstance(operation, Dense) else 0 for operation in operations]
        for operation, (swaps, layout) in zip(operations, tiling.layouts(masks)):
            self._add_swaps(swaps)
            if isinstance(operation, Dense):
                self._add_matrix(operation, layout)
            else:
                self._add_phase(operation, layout)
        self._add_swaps([layout.swap] if layout.swap else [])
        places = accumulate((len(step.numbers) for step in self._steps), initial=0)
        factors = np.array(self._factors, complex).reshape(-1, loops.LANES)
        self._tables = (
            np.array([(step.kind, at, step.first, step.second) for step, at in zip(self._steps, places)], np.int64),
            np.concatenate([step.numbers for step in self._steps]).astype(dtype).view(tiling.real),
            np.array(self._bonds, np.int64).ravel(),
            np.hstack([factors.real, factors.imag]).astype(tiling.real).ravel(),
        )
        del self._steps, self._factors  # in double precision, they are larger than the tables

    def _add_swaps(self, swaps: list[int]) -> None:
        self._steps += [_Step(loops.SWAP, swap, 0, np.empty(0)) for swap in swaps]

    def _add_matrix(self, dense: Dense, layout: _Layout) -> None:
        bits = [1 << layout.row_bits.index(bit) for bit in dense.bits]
        if len(bits) == 2:
            order = [0, 1, 2, 3] if bits[0] > bits[1] else [0, 2, 1, 3]
            self._steps.append(_Step(loops.TWO_BITS, max(bits), min(bits), dense.matrix[order][:, order].ravel()))
            return
        step = _Step(loops.ONE_BIT, bits[0], 0, dense.matrix.ravel())
        if self._steps and _is_turn(step) and _is_turn(self._steps[-1]) and self._steps[-1].first != step.first:
            low, high = sorted([self._steps.pop(), step], key=lambda one: one.first)
            turns = np.array([one.numbers[:2].sum() for one in (high, low)])
            step = _Step(loops.TWO_TURNS, high.first, low.first, turns)
        self._steps.append(step)

    def _add_phase(self, phase: Phase, layout: _Layout) -> None:
        first, inner, lanes = len(self._bonds), {}, indices_of(layout.lane_bits)
        for pair, angle in phase.angles.items():
            places = [layout.row_bits.index(bit) for bit in pair if bit in layout.row_bits]
            if len(places) == 2:
                inner[max(places), min(places)] = angle
            else:
                self._bonds.append((places[0] if places else len(layout.row_bits), mask_of(pair) & self._tiling.outer))
                self._factors.append(np.exp(-0.5j * angle * signs_of(lanes & mask_of(pair))))
        self._steps.append(_Step(loops.PHASE, first, len(self._bonds), bond_phases(inner, len(layout.row_bits))))

    def apply(self, vector: np.ndarray) -> None:
        def task(*tiles: Any) -> None:
            scratch = _aligned(loops.ROW * loops.PHASE_ROWS, self._tiling.real)
            arguments: tuple[Any, ...] = (*tiles, scratch, *self._tables)
            loops.apply_pass(*arguments)

        self._tiling.map(task, vector)


def layer(device: Device, operations: Sequence[Operation], sites: int, dtype: np.dtype) -> Callable[[np.ndarray], None]:
    shape = _shape(sites, dtype)
    planned = gate_passes(operations, shape)
    passes = [_GatePass(_Tiling(device, shape, working, dtype), taken, dtype) for working, taken in planned]

    def apply(vector: np.ndarray) -> None:
        for one in passes:
            one.apply(vector)

    return apply


class _MeasuringPass:
    """Strings that differ only in their lanes' signs, or as Y and Z do on their lowest flipped bit, share one sum."""

    def __init__(self, tiling: _Tiling, strings: Sequence[Masks]) -> None:
        self._tiling = tiling
        flips = sorted({string.flips for string in strings}, key=lambda mask: (not mask, mask))
        wanted: list[tuple[int, int, int, int]] = []
        self._places, self._weights = np.empty(len(strings), int), np.empty((len(strings), loops.LANES), complex)
        members = by_key((string.flips, index) for index, string in enumerate(strings))
        for mask, (swaps, layout) in zip(flips, tiling.layouts(flips)):
            wanted += [(0, 0, 0, swap) for swap in swaps]
            in_row, lanes = within(mask, layout.row_bits), indices_of(layout.lane_bits)
            places: dict[tuple[int, int], int] = {}
            for index in members[mask]:
                _, signs, factor = strings[index]
                key = (within(signs, layout.row_bits) & ~(in_row & -in_row), signs & tiling.outer)
                self._places[index] = places.setdefault(key, len(wanted) + len(places))
                self._weights[index] = factor * (2 if mask else 1) * signs_of(signs & lanes)  # 2 for the other half
            wanted += [(in_row, *key, 0) for key in places]
        self._wanted = np.array(wanted, np.int64)
        self._sign_of = signs_of(np.arange(len(tiling.rows))).astype(tiling.real)

    def of(self, vector: np.ndarray) -> np.ndarray:
        def task(*tiles: Any) -> np.ndarray:
            sums = np.zeros((len(self._wanted), 2, loops.LANES))
            arguments: tuple[Any, ...] = (*tiles, self._sign_of, self._wanted, sums.ravel())
            loops.measure_pass(*arguments)
            return sums

        sums = np.sum(self._tiling.map(task, vector), axis=0)[self._places]
        return (self._weights * (sums[:, 0] + 1j * sums[:, 1])).real.sum(axis=1)


def overlaps(
    device: Device, strings: Sequence[Masks], sites: int, dtype: np.dtype
) -> Callable[[np.ndarray], np.ndarray]:
    shape = _shape(sites, dtype)
    planned, wide = flip_passes([string.flips for string in strings], shape)
    passes = []
    for number, (working, flips) in enumerate(planned.items()):
        served = {*flips, 0} if number == 0 else set(flips)
        members = [index for index, string in enumerate(strings) if string.flips in served]
        tiling = _Tiling(device, shape, working, dtype)
        passes.append((members, _MeasuringPass(tiling, [strings[index] for index in members])))
    too_wide = [index for index, string in enumerate(strings) if string.flips in wide]

    def measure(vector: np.ndarray) -> np.ndarray:
        found = np.empty(len(strings))
        for members, one in passes:
            found[members] = one.of(vector)
        for index in too_wide:
            found[index] = _wide_overlap(device, vector, strings[index])
        return found

    return measure


def _wide_overlap(device: Device, vector: np.ndarray, string: Masks) -> float:
    length = len(vector) // device.splits

    def from_index(first: int) -> complex:
        return loops.wide_overlap(vector, first, first + length, string.flips, string.signs)

    return (string.factor * sum(device.map(from_index, range(0, len(vector), length), size=len(vector)))).real
