// Modules and launches. A module is a shared library. Blocks run in turn, and so do their threads: a fibre runs
// one thread after another until a thread has to wait, and only then does another fibre start.
#include "common.h"

#include <dlfcn.h>
#include <elf.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xmmintrin.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <numeric>
#include <random>
#include <vector>

// What kernels see; device.h declares the same.
struct dim3 { unsigned x, y, z; };
#pragma GCC visibility push(default)
dim3 threadIdx, blockIdx, blockDim, gridDim;
alignas(64) char emulated_shared[65536];
#pragma GCC visibility pop

// Leaves this stack for another, keeping the registers that x86-64 wants kept.
extern "C" void switch_stack(void **save, void *resume);
asm(R"(.pushsection .text
switch_stack:
    push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
    ret
.popsection)");

namespace {

constexpr unsigned most_threads = 1024, warp_size = 64, stack_bytes = 128 * 1024;
enum State { done, ready, awaits_warp, awaits_block };
struct Thread { State state; void *stack; unsigned long long offer; };
struct Kernel { void (*entry)(void **); std::string name; };

Thread threads[most_threads];
unsigned order[most_threads];  // the thread of each turn
unsigned running, started, warp_end;
bool is_shuffled;
std::minstd_rand generator;
void *scheduler, **arguments;
const Kernel *kernel;

void become(unsigned thread) {
    running = thread;
    threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y, thread / blockDim.x / blockDim.y};
}

void wait(State state) {
    threads[running].state = state;
    switch_stack(&threads[running].stack, scheduler);
}

void fibre() {
    while (started < warp_end) {
        become(order[started++]);
        kernel->entry(arguments);
        threads[running].state = done;
    }
    wait(done);
}

void start_fibre() {
    static char *stacks = static_cast<char *>(mmap(nullptr, size_t(most_threads) * stack_bytes, PROT_READ | PROT_WRITE,
                                                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
    void **top = reinterpret_cast<void **>(stacks + (started + 1) * stack_bytes - started % 61 * 64);  // staggered for the cache
    top[-1] = nullptr, top[-2] = reinterpret_cast<void *>(fibre);
    switch_stack(&scheduler, top - 8);
}

bool release(State state, unsigned first, unsigned end) {
    bool any = false;
    for (unsigned t = first; t < end; ++t)
        if (threads[t].state == state) threads[t].state = ready, any = true;
    return any;
}

// With EMULATED_GPU_SHUFFLE, each launch has another order of its blocks, of their warps, and of a warp's threads.
void seed_order() {
    static std::string seed;
    const char *given = getenv("EMULATED_GPU_SHUFFLE");
    is_shuffled = given && *given;
    if (is_shuffled && seed != given) generator.seed(atoll(given));
    seed = is_shuffled ? given : "";
}

template <class Place> void put_in_order(Place begin, Place end, unsigned first) {
    std::iota(begin, end, first);
    if (is_shuffled) std::shuffle(begin, end, generator);
}

void run_warp(unsigned first, unsigned end, bool is_new) {
    if (is_new) {
        put_in_order(order + first, order + end, first);
        for (started = first, warp_end = end; started < warp_end;) start_fibre();
    }
    do {
        for (unsigned turn = first; turn < end; ++turn)
            if (unsigned t = order[turn]; threads[t].state == ready) become(t), switch_stack(&scheduler, threads[t].stack);
    } while (release(awaits_warp, first, end));
}

void run_block(unsigned size) {
    const unsigned count = (size + warp_size - 1) / warp_size;
    unsigned warps[most_threads / warp_size];
    for (bool is_new = true; is_new || release(awaits_block, 0, size); is_new = false) {
        put_in_order(warps, warps + count, 0);
        for (unsigned i = 0; i < count; ++i)
            run_warp(warps[i] * warp_size, std::min((warps[i] + 1) * warp_size, size), is_new);
    }
}

}  // namespace

API void emulated_sync_block() { wait(awaits_block); }
API void emulated_sync_warp() { wait(awaits_warp); }

// Each lane that takes part offers a value, and gets those of the whole warp. Returns the mask of these lanes.
API unsigned long long emulated_exchange(unsigned long long offer, unsigned long long *offers) {
    static bool offering[most_threads];
    unsigned long long mask = 0;
    threads[running].offer = offer, offering[running] = true;
    wait(awaits_warp);
    for (unsigned lane = 0, first = running / warp_size * warp_size; lane < warp_size; ++lane)
        offers[lane] = threads[first + lane].offer, mask |= (unsigned long long)offering[first + lane] << lane;
    wait(awaits_warp);
    offering[running] = false;
    return mask;
}

API int hipModuleLoad(void **module, const char *path) { return (*module = dlopen(path, RTLD_NOW)) ? 0 : 200; }
API int hipModuleUnload(void *) { return 0; }

API int hipModuleLoadData(void **module, const Elf64_Ehdr *image) {
    if (memcmp(image->e_ident, ELFMAG, SELFMAG)) return 200;
    std::string path = std::filesystem::temp_directory_path() / "emulated-gpu-XXXXXX";
    ssize_t bytes = image->e_shoff + image->e_shnum * image->e_shentsize;  // the table of sections comes last
    int file = mkstemp(path.data());
    if (write(file, image, bytes) != bytes || hipModuleLoad(module, path.c_str())) die("cannot load a module from " + path);
    close(file), unlink(path.c_str());
    return count("modules"), 0;
}

API int hipModuleGetFunction(Kernel **found, void *module, const char *name) {
    void *entry = dlsym(module, (std::string("emulated_entry_") + name).c_str());
    if (!entry) return 500;
    *found = new Kernel{reinterpret_cast<void (*)(void **)>(entry), std::string("kernel ") + name};
    return 0;
}

API int hipFuncGetAttribute(int *value, int attribute, void *) { *value = attribute == 0 ? most_threads : 0; return 0; }

API int hipModuleLaunchKernel(const Kernel *which, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by,
                              unsigned bz, unsigned shared_bytes, void *, void **parameters, void **) {
    const size_t size = size_t(bx) * by * bz;
    if (!size || size > most_threads || !gx || !gy || !gz || gy > 65535 || gz > 65535) return 9;
    if (shared_bytes > sizeof emulated_shared) return 1;
    DeviceWork work;
    count("launches"), count(which->name);
    kernel = which, arguments = parameters, gridDim = {gx, gy, gz}, blockDim = {bx, by, bz};
    const unsigned modes = _mm_getcsr();
    _mm_setcsr(modes | 0x8040);  // CuPy compiles with denormals flushed to zero
    std::vector<unsigned> blocks(size_t(gx) * gy * gz);
    seed_order();
    put_in_order(blocks.begin(), blocks.end(), 0);
    for (unsigned block : blocks) {
        blockIdx = {block % gx, block / gx % gy, block / gx / gy};
        memset(emulated_shared, 0xff, shared_bytes);
        run_block(size);
    }
    _mm_setcsr(modes);
    return 0;
}
