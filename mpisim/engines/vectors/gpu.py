"""State vectors on a GPU. A pass is one launch, in which each block of threads holds a tile in its shared memory."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.vectors.fusion import Dense, Masks, Operation
from mpisim.engines.vectors.passes import TileShape, bits_of, flip_passes, gate_passes, indices_of, mask_of, within

_TILE_BITS = {8: 12, 16: 11}  # by the bytes of an amplitude: 32 kB, which any GPU grants a block
_ADJACENT_BITS = 4
_THREADS = 256
_MOST_BLOCKS = 1024  # each takes its tiles in turn, so the order of every sum is fixed
_STRINGS_IN_A_LAUNCH = 256

_SOURCE = """
typedef unsigned long long Mask;
struct alignas(2 * sizeof(REAL)) Complex { REAL re, im; };

__device__ Complex add_product(Complex total, Complex a, Complex b) {
    return {total.re + a.re * b.re - a.im * b.im, total.im + a.re * b.im + a.im * b.re};
}

// Deals the bits of a number out to the places that the mask has.
__device__ Mask dealt(Mask number, Mask mask) {
    Mask result = 0;
    for (; number; number >>= 1, mask &= mask - 1)
        if (number & 1) result |= mask & (0 - mask);
    return result;
}

__device__ int is_odd(Mask mask) {
    for (int shift = 32; shift; shift >>= 1) mask ^= mask >> shift;
    return mask & 1;
}

__device__ int with_zero(int number, int bit) { return number + (number & -bit); }

template <int SIZE> __device__ void multiply(Complex* tile, const int (&places)[SIZE], const Complex* matrix) {
    Complex old[SIZE];
    for (int column = 0; column < SIZE; column++) old[column] = tile[places[column]];
    for (int row = 0; row < SIZE; row++) {
        Complex total = {0, 0};
        for (int column = 0; column < SIZE; column++)
            total = add_product(total, matrix[row * SIZE + column], old[column]);
        tile[places[row]] = total;
    }
}

// A step of the program is its count of bits (0 for a phase), its place in `numbers`, and then either its bits in the
// tile, or the place and the count of its bonds. `offsets` has the index of each of a tile's amplitudes.
extern "C" __global__ void apply_pass(
    Complex* vector, const Mask* offsets, int size, Mask outer, Mask tiles,
    const int* program, int steps, const Complex* numbers, const Mask* bonds
) {
    __shared__ Complex tile[TILE];
    for (Mask number = blockIdx.x; number < tiles; number += gridDim.x) {
        Mask start = dealt(number, outer);
        for (int i = threadIdx.x; i < size; i += blockDim.x) tile[i] = vector[start + offsets[i]];
        __syncthreads();
        for (const int* step = program; step < program + 4 * steps; step += 4) {
            const Complex* own = numbers + step[1];
            int first = step[2], second = step[3];
            for (int i = threadIdx.x; i < size >> step[0]; i += blockDim.x) {
                if (step[0] == 1) {
                    int at = with_zero(i, first), places[] = {at, at + first};
                    multiply(tile, places, own);
                } else if (step[0] == 2) {
                    int at = with_zero(with_zero(i, second), first);
                    int places[] = {at, at + second, at + first, at + first + second};
                    multiply(tile, places, own);
                } else {
                    Mask index = start + offsets[i];
                    Complex value = tile[i];
                    for (int bond = 0; bond < second; bond++) {
                        Mask pair = bonds[first + bond], set = index & pair;
                        Complex factor = {own[bond].re, set == 0 || set == pair ? own[bond].im : -own[bond].im};
                        value = add_product({0, 0}, value, factor);
                    }
                    tile[i] = value;
                }
            }
            __syncthreads();
        }
        for (int i = threadIdx.x; i < size; i += blockDim.x) vector[start + offsets[i]] = tile[i];
        __syncthreads();
    }
}

// `shares` threads serve each string, and each has a sum of its own. A string is its flips in the tile, its other
// flips, its signs in the tile, its other signs, and whether the imaginary part is wanted.
extern "C" __global__ void measure_pass(
    const Complex* vector, const Mask* offsets, int size, Mask outer, Mask tiles,
    const Mask* strings, int count, int shares, double* sums
) {
    __shared__ Complex tile[TILE];
    bool serves = threadIdx.x < count * shares;
    const Mask* string = strings + (serves ? 5 * (threadIdx.x / shares) : 0);
    Mask flips = string[0], far = string[1], signs = string[2], outer_signs = string[3], is_imaginary = string[4];
    double total = 0;
    for (Mask number = blockIdx.x; number < tiles; number += gridDim.x) {
        Mask start = dealt(number, outer);
        for (int i = threadIdx.x; i < size; i += blockDim.x) tile[i] = vector[start + offsets[i]];
        __syncthreads();
        for (int i = threadIdx.x % shares; serves && i < size; i += shares) {
            Complex a = tile[i], b = far ? vector[(start ^ far) + offsets[i ^ flips]] : tile[i ^ flips];
            REAL product = is_imaginary ? a.re * b.im - a.im * b.re : a.re * b.re + a.im * b.im;
            total += is_odd((i & signs) ^ (start & outer_signs)) ? -product : product;
        }
        __syncthreads();
    }
    if (serves) sums[blockIdx.x * count * shares + threadIdx.x] = total;
}
"""


@cache
def _kernel(xp: Any, name: str, dtype: np.dtype) -> Any:
    real = "float" if dtype == np.complex64 else "double"
    return xp.RawKernel(f"#define REAL {real}\n#define TILE {2 ** _TILE_BITS[dtype.itemsize]}\n{_SOURCE}", name)


def _shape(sites: int, dtype: np.dtype) -> TileShape:
    bits = min(_TILE_BITS[dtype.itemsize], sites)
    return TileShape(sites, bits, bits, min(_ADJACENT_BITS, sites))


class _Tiling:
    def __init__(self, device: Device, shape: TileShape, working: int, dtype: np.dtype) -> None:
        self.device, self.dtype, self.bits = device, dtype, shape.filled(working)
        self.outer = (1 << shape.sites) - 1 - mask_of(self.bits)
        tiles = 1 << len(bits_of(self.outer))
        self.blocks = min(tiles, _MOST_BLOCKS)
        offsets = device.to_device(indices_of(self.bits))
        self._arguments = (offsets, np.int32(len(offsets)), np.uint64(self.outer), np.uint64(tiles))

    def launch(self, name: str, vector: Array, *arguments: Any) -> None:
        _kernel(self.device.xp, name, self.dtype)((self.blocks,), (_THREADS,), (vector, *self._arguments, *arguments))


def _program(tiling: _Tiling, operations: Sequence[Operation]) -> tuple[Any, ...]:
    """The further arguments of `apply_pass`."""
    program = []
    numbers: list[complex] = []
    bonds: list[int] = []
    for operation in operations:
        if isinstance(operation, Dense):
            bits = [1 << tiling.bits.index(bit) for bit in operation.bits]
            program.append((len(bits), len(numbers), bits[0], bits[-1]))
            numbers += operation.matrix.ravel().tolist()
        else:
            program.append((0, len(numbers), len(bonds), len(operation.angles)))
            numbers += [np.exp(-0.5j * angle) for angle in operation.angles.values()]
            bonds += map(mask_of, operation.angles)
    tables = np.array(program, np.int32), np.array(numbers, tiling.dtype), np.array([*bonds, 0], np.uint64)
    steps, *others = map(tiling.device.to_device, tables)
    return steps, np.int32(len(program)), *others


def layer(device: Device, operations: Sequence[Operation], sites: int, dtype: np.dtype) -> Callable[[Array], None]:
    shape, launches = _shape(sites, dtype), []
    for working, taken in gate_passes(operations, shape):
        tiling = _Tiling(device, shape, working, dtype)
        launches.append((tiling, _program(tiling, taken)))

    def apply(vector: Array) -> None:
        for tiling, arguments in launches:
            tiling.launch("apply_pass", vector, *arguments)

    return apply


def _described(string: Masks, tiling: _Tiling) -> tuple[int, ...]:
    flips, signs = ((within(mask, tiling.bits), mask & tiling.outer) for mask in (string.flips, string.signs))
    return *flips, *signs, int(string.factor.imag != 0)


def overlaps(device: Device, strings: Sequence[Masks], sites: int, dtype: np.dtype) -> Callable[[Array], np.ndarray]:
    shape, launches, order = _shape(sites, dtype), [], []
    planned, wide = flip_passes([string.flips for string in strings], shape)
    for number, (working, flips) in enumerate(planned.items()):
        served = {*flips, *wide, 0} if number == 0 else set(flips)
        members = [index for index, string in enumerate(strings) if string.flips in served]
        tiling = _Tiling(device, shape, working, dtype)
        order += members
        for first in range(0, len(members), _STRINGS_IN_A_LAUNCH):
            described = [_described(strings[index], tiling) for index in members[first : first + _STRINGS_IN_A_LAUNCH]]
            launches.append((tiling, device.to_device(np.array(described, np.uint64))))
    weights = np.array([string.factor.real - string.factor.imag for string in strings])

    def measure(vector: Array) -> np.ndarray:
        totals = []
        for tiling, described in launches:
            count, shares = len(described), _THREADS // len(described)
            sums = device.xp.empty((tiling.blocks, count, shares))
            tiling.launch("measure_pass", vector, described, np.int32(count), np.int32(shares), sums)
            totals.append(sums.sum(axis=(0, 2)))
        found = np.empty(len(strings))
        found[order] = np.concatenate(device.all_to_host(totals))
        return weights * found

    return measure
