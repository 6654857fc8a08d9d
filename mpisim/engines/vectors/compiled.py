"""State vectors on the CPU: lays out each pass for the kernels of `loops.py`, and shares its tiles among threads."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpisim.devices import Device
from mpisim.engines.vectors import loops
from mpisim.engines.vectors.fusion import Dense, Masks, Operation, Phase
from mpisim.engines.vectors.passes import TileShape, bits_of, flip_passes, gate_passes, indices_of, mask_of, within
from mpisim.engines.vectors.plain import bond_phases, signs_of

_LANE_BITS = 3
_ROW_BITS = {8: 12, 16: 11}  # by the bytes of an amplitude: a tile of 256 kB stays in a core's second cache
_ADJACENT_BITS = 5
_CACHE_LINE = 64


def _shape(sites: int, dtype: np.dtype) -> TileShape:
    row_bits = min(_ROW_BITS[dtype.itemsize], sites - _LANE_BITS)
    return TileShape(sites, row_bits, row_bits + _LANE_BITS, _ADJACENT_BITS)


class _Tiling:
    """The bits of an index that choose the lane, those that choose the row, and the outer ones that choose the tile."""

    def __init__(self, device: Device, shape: TileShape, working: int, dtype: np.dtype) -> None:
        bits = shape.filled(working)
        self.device, self.real = device, np.finfo(dtype).dtype
        self.lane_bits = [bit for bit in bits if not working >> bit & 1][:_LANE_BITS]
        self.row_bits = [bit for bit in bits if bit not in self.lane_bits]
        self.outer = (1 << shape.sites) - 1 - mask_of(bits)
        self.lanes, self.rows = indices_of(self.lane_bits), indices_of(self.row_bits)
        self._offsets = (2 * self.rows, 2 * self.lanes)  # in real numbers
        outer_bits = bits_of(self.outer)
        shared = max(0, len(outer_bits) - (device.splits.bit_length() - 1))
        self._tiles_in_a_task, self._starts = 1 << shared, indices_of(outer_bits[shared:]).tolist()

    def map(self, task: Callable[..., Any], vector: np.ndarray) -> list[Any]:
        """Calls the task with a kernel's first arguments, for each of some fixed sets of tiles."""

        def from_start(start: int) -> Any:
            tile = _aligned(loops.ROW * len(self.rows), self.real)
            return task(vector.view(self.real), start, self._tiles_in_a_task, self.outer, *self._offsets, tile)

        return self.device.map(from_start, self._starts, size=len(vector))


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    spare = np.empty(size + _CACHE_LINE, dtype)
    return spare[-spare.ctypes.data % _CACHE_LINE // dtype.itemsize :][:size]


class _GatePass:
    """A step of its program is a kind, a place in `numbers`, and the bits of a matrix or a phase's range of `bonds`.

    Such a bond has at most one bit in the row. It is that bit's place, its outer bits, and a row of `factors`.
    """

    def __init__(self, tiling: _Tiling, operations: Sequence[Operation], dtype: np.dtype) -> None:
        self._tiling = tiling
        self._bonds: list[tuple[int, int]] = []
        self._factors: list[np.ndarray] = []
        program, numbers, at = [], [], 0
        for operation in operations:
            kind, first, second, own = (
                self._dense(operation) if isinstance(operation, Dense) else self._phase(operation)
            )
            program.append((kind, at, first, second))
            numbers.append(own)
            at += len(own)
        factors = np.array(self._factors, complex).reshape(-1, loops.LANES)
        self._tables = (
            np.array(program, np.int64),
            np.concatenate(numbers).astype(dtype).view(tiling.real),
            np.array(self._bonds, np.int64).ravel(),
            np.hstack([factors.real, factors.imag]).astype(tiling.real).ravel(),
        )

    def _dense(self, dense: Dense) -> tuple[int, int, int, np.ndarray]:
        bits = [1 << self._tiling.row_bits.index(bit) for bit in dense.bits]
        return loops.ONE_BIT if len(bits) == 1 else loops.TWO_BITS, bits[0], bits[-1], dense.matrix.ravel()

    def _phase(self, phase: Phase) -> tuple[int, int, int, np.ndarray]:
        tiling, first, inner = self._tiling, len(self._bonds), {}
        for pair, angle in phase.angles.items():
            places = [tiling.row_bits.index(bit) for bit in pair if bit in tiling.row_bits]
            if len(places) == 2:
                inner[places[0], places[1]] = angle
            else:
                self._bonds.append((places[0] if places else len(tiling.row_bits), mask_of(pair) & tiling.outer))
                self._factors.append(np.exp(-0.5j * angle * signs_of(tiling.lanes & mask_of(pair))))
        return loops.PHASE, first, len(self._bonds), bond_phases(inner, len(tiling.row_bits))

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
        keys = [self._key(string) for string in strings]
        places = {key: place for place, key in enumerate(sorted(set(keys), reverse=True))}
        self._wanted, self._places = np.array(list(places), np.int64), [places[key] for key in keys]
        self._sign_of = signs_of(np.arange(len(tiling.rows))).astype(tiling.real)
        weights = np.array([string.factor * (2 if string.flips else 1) for string in strings])  # for the other half
        self._weights = weights[:, None] * signs_of(np.array([[string.signs] for string in strings]) & tiling.lanes)

    def _key(self, string: Masks) -> tuple[int, int, int]:
        flips, signs = (within(mask, self._tiling.row_bits) for mask in (string.flips, string.signs))
        return flips, signs & ~(flips & -flips), string.signs & self._tiling.outer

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
