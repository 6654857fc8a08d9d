"""Replays launches of the emulated GPU on real threads, under the thread sanitizer of g++.

The emulated GPU runs its threads in turn, so it cannot show a race. These kernels have no barrier, and run as is.
"""

import subprocess
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from mpisim.engines.pauli.gpu.launches import on_gpu

_LAUNCHES_OF_A_KERNEL = 2  # the largest ones
_LANGUAGE = """
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <thread>
#include <vector>
#define __device__
#define __global__
struct Index { unsigned x; };
thread_local Index threadIdx;
const Index blockIdx{0}, blockDim{61}, gridDim{1};
template <class To, class From> To bits(From from) { To to; memcpy(&to, &from, sizeof to); return to; }
int __float_as_int(float value) { return bits<int>(value); }
float __int_as_float(int value) { return bits<float>(value); }
int __ffsll(long long value) { return __builtin_ffsll(value); }

// As on a GPU, an atomic orders no other access.
template <class T, class Change> T update(T *place, Change change) {
#ifdef PLAIN_ATOMICS
    T old = *place;
    *place = change(old);
#else
    T old = __atomic_load_n(place, __ATOMIC_RELAXED);
    while (!__atomic_compare_exchange_n(place, &old, change(old), false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
#endif
    return old;
}
template <class T> T atomicAdd(T *place, T value) { return update(place, [=](T old) { return old + value; }); }
template <class T> T atomicOr(T *place, T value) { return update(place, [=](T old) { return old | value; }); }
template <class T> T atomicMax(T *place, T value) { return update(place, [=](T old) { return std::max(old, value); }); }
template <class T> T atomicCAS(T *place, T expected, T value) {
    return update(place, [=](T old) { return old == expected ? value : old; });
}

struct Pointer {
    char *address;
    template <class T> operator T *() const { return (T *)address; }
};
char *read(const char *name, size_t size) {
    char *data = (char *)malloc(size + 1);
    FILE *file = fopen(name, "rb");
    if (fread(data, 1, size, file) != size) abort();
    fclose(file);
    return data;
}
template <class Kernel> void launch(Kernel kernel) {
    std::vector<std::thread> threads;
    for (unsigned index = 0; index < blockDim.x; ++index) threads.emplace_back([=] { threadIdx.x = index; kernel(); });
    for (auto &thread : threads) thread.join();
}
"""


class Launch(NamedTuple):
    size: int
    source: str
    memory: dict[int, bytes]  # each allocation that it uses, by address, as it was before
    arguments: list[str]  # in C++


@contextmanager
def recorded_launches(cupy, monkeypatch):
    """Gives the largest launches of each of the engine's kernels, by name."""
    launches, make = {}, cupy.RawKernel

    def recording(source, name, **options):
        def call(grid, block, arguments):
            kept, size = launches.setdefault(name.removeprefix("mpisim_"), []), int(arguments[1] - arguments[0])
            if len(kept) < _LAUNCHES_OF_A_KERNEL or size > kept[-1].size:
                kept.append(_snapshot(cupy, size, source, arguments))
                kept[:] = sorted(kept, key=lambda launch: -launch.size)[:_LAUNCHES_OF_A_KERNEL]
            kernel(grid, block, arguments)

        kernel = make(source, name, **options)
        return call

    with monkeypatch.context() as patch:
        patch.setattr(cupy, "RawKernel", recording)
        on_gpu.cache_clear()
        yield launches
    on_gpu.cache_clear()


def _snapshot(cupy, size, source, arguments):
    memory, texts = {}, []
    for argument in arguments:
        if isinstance(argument, np.generic):
            texts.append(repr(argument.item()).lower().replace("inf", "INFINITY"))
            continue
        whole = argument.data.mem
        memory[whole.ptr] = cupy.ndarray(whole.size, np.uint8, cupy.cuda.MemoryPointer(whole, 0)).get().tobytes()
        texts.append(f"Pointer{{at{whole.ptr} + {argument.data.ptr - whole.ptr}}}")
    return Launch(size, source, memory, texts)


def replay(launches, folder, *options):
    """Returns what the sanitizer said."""
    kernels, calls = [], []
    for name, launch in ((name, launch) for name, kept in launches.items() for launch in kept):
        space = f"launch{len(calls)}"
        kernels += [f"namespace {space} {{", launch.source.replace('extern "C"', ""), "}"]
        reads = []
        for address, data in launch.memory.items():
            (folder / f"{space}-{address}").write_bytes(data)
            reads.append(f'char *at{address} = read("{space}-{address}", {len(data)});')
        call = f"{space}::mpisim_{name}({', '.join(launch.arguments)});"
        calls.append(f"{{ {' '.join(reads)} launch([=] {{ {call} }}); }}")
    (folder / "replay.cpp").write_text("\n".join([_LANGUAGE, *kernels, "int main() {", *calls, "}"]))
    build = ["g++", "-std=c++17", "-fsanitize=thread", "-pthread", *options, "replay.cpp", "-o", "replay"]
    subprocess.run(build, cwd=folder, check=True)
    # The sanitizer needs addresses that are not randomised.
    ended = subprocess.run(["setarch", "-R", "./replay"], cwd=folder, capture_output=True, text=True, timeout=300)
    return ended.stderr or (f"exit code {ended.returncode}" if ended.returncode else "")
