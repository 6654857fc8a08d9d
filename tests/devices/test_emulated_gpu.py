"""The emulated GPU itself: it computes what NumPy does, and shows the faults that other tests rely on it to show."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers import ENVIRONMENT

OPERATIONS = {
    "sum": lambda xp, a, b: xp.arange(5).sum(),
    "elementwise": lambda xp, a, b: xp.copysign(xp.sqrt(xp.abs(a)), b) + xp.exp(b[:, ::-1]),
    "reductions": lambda xp, a, b: a.max(axis=1) + a.argmin(axis=1),
    "indexing": lambda xp, a, b: xp.concatenate([a[a > 0], b.take(xp.asarray([2, 0]), axis=1).ravel()]),
    "scan": lambda xp, a, b: xp.cumsum(a),
    "product": lambda xp, a, b: a[0].T @ b[0],
    "batched product": lambda xp, a, b: a.astype("f") @ b.astype("f").swapaxes(1, 2),
    "broadcast product": lambda xp, a, b: a[:, None] @ b.swapaxes(1, 2),
    "complex tensordot": lambda xp, a, b: xp.tensordot(a + 1j * b, b, ((0, 2), (0, 2))),
    "QR": lambda xp, a, b: xp.concatenate(xp.linalg.qr(a[0])),
    "batched QR": lambda xp, a, b: xp.linalg.qr(a, mode="r"),
    "half precision": lambda xp, a, b: a.astype("e") * b.astype("e"),
}

SOURCE = r"""
using Key = unsigned long long;

// Counts each key in a hash table, and finds the most bits in any key.
extern "C" __global__ void tally(const Key *keys, int n, Key *slots, float *counts, int *most) {
    __shared__ int most_here;
    const int i = blockIdx.x * blockDim.x + threadIdx.x;
    if (threadIdx.x == blockDim.x - 1) most_here = 0;
    __syncthreads();
    if (i < n) {
        int slot = keys[i] % 128;
        for (Key old; (old = atomicCAS(&slots[slot], 0ull, keys[i])) && old != keys[i];) slot = (slot + 1) % 128;
        atomicAdd(&counts[slot], 1.0f);
        atomicMax(&most_here, __popcll(keys[i]));
    }
    __syncthreads();
    if (threadIdx.x == 0) atomicMax(most, most_here);
}

// Sums each warp's values, which it takes from the far end of its block.
template <class T> __global__ void warp_sums(const T *values, T *sums) {
    extern __shared__ T staged[];
    const int i = blockIdx.x * blockDim.x + threadIdx.x;
    staged[blockDim.x - 1 - threadIdx.x] = values[i];
    __syncthreads();
    T sum = staged[threadIdx.x];
    for (int by = warpSize / 2; by; by /= 2) sum += __shfl_down_sync(~0ull, sum, by);
    if (i % warpSize == 0) sums[i / warpSize] = sum;
}
"""

TURNS = """
extern "C" __global__ void take_turns(int *taken, int *turns) {
    turns[blockIdx.x * blockDim.x + threadIdx.x] = atomicAdd(taken, 1);
}
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_cupy_agrees_with_numpy(emulated, name):
    cupy, (a, b) = emulated.cupy, np.random.default_rng(0).normal(size=(2, 3, 40, 20))
    found, right = OPERATIONS[name](cupy, cupy.asarray(a), cupy.asarray(b)).get(), OPERATIONS[name](np, a, b)
    assert_allclose(found, right, rtol=0, atol=1e-4 if found.dtype == np.float32 else 1e-11, strict=True)


@pytest.mark.parametrize("shuffle", ["", 1])
def test_atomics_barriers_and_warps_work_in_any_order(emulated, shuffle):
    emulated.set(shuffle=shuffle)
    cupy, random = emulated.cupy, np.random.default_rng(0)
    keys = random.choice(random.integers(1, 2**63, 90, np.uint64), 1000)
    slots, counts, most = cupy.zeros(128, np.uint64), cupy.zeros(128, np.float32), cupy.zeros(1, np.int32)
    cupy.RawKernel(SOURCE, "tally")((11,), (96,), (cupy.asarray(keys), np.int32(len(keys)), slots, counts, most))
    found = {key: count for key, count in zip(slots.get(), counts.get()) if key}
    assert found == dict(zip(*np.unique(keys, return_counts=True)))
    assert most.item() == np.bitwise_count(keys).max()

    name, values, sums = "warp_sums<double>", random.normal(size=(3, 2, 64)), cupy.empty((3, 2))
    kernel = cupy.RawModule(code=SOURCE, name_expressions=[name]).get_function(name)
    kernel((3,), (128,), (cupy.asarray(values), sums), shared_mem=128 * 8)
    assert_allclose(sums.get(), values.sum(axis=2)[:, ::-1])


def test_a_seed_shuffles_blocks_warps_and_threads(emulated):
    cupy = emulated.cupy

    def turns(seed):
        emulated.set(shuffle=seed)
        found = cupy.empty((8, 4, 64), np.int32)  # by block, warp and lane
        cupy.RawKernel(TURNS, "take_turns")((8,), (256,), (cupy.zeros(1, np.int32), found))
        return found.get()

    in_order, first, second, first_again = map(turns, ["", 1, 2, 1])
    assert in_order.ravel().tolist() == sorted(first.ravel()) == list(range(2048))
    assert all((np.diff(first, axis=axis) < 0).any() for axis in range(3))
    assert (first == first_again).all() and (first != second).any()


def test_a_call_that_is_not_emulated_aborts_with_its_name(emulated, here):
    program = "import cupy; cupy.linalg.eigh(cupy.eye(2))"
    done = subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode != 0
    assert "rocsolver_dsyev is not emulated" in done.stderr
