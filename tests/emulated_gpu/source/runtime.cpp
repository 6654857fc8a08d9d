// The HIP runtime: devices, memory, streams and events. Every call has finished when it returns.
#include "common.h"

#include <dlfcn.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>
#include <sstream>
#include <vector>

enum Error { ok = 0, invalid_value = 1, out_of_memory = 2, no_device = 100, invalid_device = 101 };
thread_local int current_device = 0;

namespace {

struct Allocation { size_t bytes; int device, number; };
constexpr size_t page = 4096;

// The environment is read at each call, so that a test can change the devices of its own process.
std::vector<double> numbers(const char *variable, const char *otherwise) {
    std::istringstream text(getenv(variable) ? getenv(variable) : otherwise);
    std::vector<double> found;
    for (std::string item; getline(text, item, ',');) found.push_back(atof(item.c_str()));
    return found;
}

// The last entry of a list serves all later devices.
size_t setting(const char *variable, const char *otherwise, size_t number) {
    const auto list = numbers(variable, otherwise);
    return list.empty() ? 0 : size_t(list[std::min(number, list.size() - 1)]);
}

// The machine's numbers of the devices that this process sees.
std::vector<int> visible() {
    const int count = setting("EMULATED_GPUS", "1", 0);
    std::vector<int> found;
    if (!getenv("HIP_VISIBLE_DEVICES"))
        for (int number = 0; number < count; ++number) found.push_back(number);
    for (double number : numbers("HIP_VISIBLE_DEVICES", ""))
        if (number >= 0 && number < count) found.push_back(number);
    return found;
}

size_t total_bytes(int number) { return setting("EMULATED_GPU_BYTES", "4e9", number); }
int bus(int number) { return getenv("EMULATED_GPU_SLICES") ? 0 : number; }

// Never destroyed, as CuPy frees its memory late.
auto &used_bytes = *new std::map<int, size_t>;
auto &allocations = *new std::map<const char *, Allocation>;
auto &counts = *new std::map<std::string, long long>;
std::recursive_mutex lock;
using Locked = std::lock_guard<std::recursive_mutex>;

// With a protection key, host code that reads a device pointer crashes, as it would on a GPU. Not every CPU has them.
const int key = pkey_alloc(0, PKEY_DISABLE_ACCESS);

bool exists(int device) { return device >= 0 && device < int(visible().size()); }
size_t whole_pages(size_t bytes) { return (bytes + page - 1) / page * page; }
double now() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

}  // namespace

DeviceWork::DeviceWork() { lock.lock(); if (key >= 0) pkey_set(key, 0); }
DeviceWork::~DeviceWork() { if (key >= 0) pkey_set(key, PKEY_DISABLE_ACCESS); lock.unlock(); }

void die(const std::string &why) {
    fprintf(stderr, "emulated GPU: %s\n", why.c_str());
    abort();
}
API void emulated_gpu_lacks(const char *name) { die(std::string(name) + " is not emulated"); }

// Opening this library by one of AMD's names makes it answer to that name, in a process without LD_LIBRARY_PATH.
API int emulated_gpu_answer_to(const char *name) { return dlopen(name, RTLD_NOW) != nullptr; }

// Counters

void count(const std::string &what, long long amount) { Locked held(lock); counts[what] += amount; }

static void record(const std::string &what, long long amount) { counts[what] = std::max(counts[what], amount); }

API void emulated_gpu_reset_counts() { Locked held(lock); counts.clear(); }

API const char *emulated_gpu_counts() {
    static thread_local std::string json;
    Locked held(lock);
    json = "{\"pid\": " + std::to_string(getpid());
    for (auto &[what, amount] : counts) json += ", \"" + what + "\": " + std::to_string(amount);
    return (json += "}").c_str();
}

__attribute__((destructor)) static void write_counts() {
    const char *path = getenv("EMULATED_GPU_COUNTS");
    if (FILE *file = path && !counts.empty() ? fopen(path, "a") : nullptr) {
        fprintf(file, "%s\n", emulated_gpu_counts());
        fclose(file);
    }
}

// Devices

API int hipDriverGetVersion(int *version) { *version = 70051831; return ok; }
API int hipRuntimeGetVersion(int *version) { return hipDriverGetVersion(version); }
API int hipGetDeviceCount(int *n) { *n = visible().size(); return *n ? ok : no_device; }
API int hipGetDevice(int *device) { *device = current_device; return ok; }
API int hipSetDevice(int device) {
    if (!exists(device)) return invalid_device;
    current_device = device;
    return count("choices of GPU " + std::to_string(visible()[device])), ok;
}
API int hipDeviceCanAccessPeer(int *can, int, int) { *can = 0; return ok; }
API int hipGetLastError() { return ok; }

API const char *hipGetErrorName(int error) {
    switch (error) {
        case ok: return "hipSuccess";
        case invalid_value: return "hipErrorInvalidValue";
        case out_of_memory: return "hipErrorOutOfMemory";
        case 9: return "hipErrorInvalidConfiguration";
        case no_device: return "hipErrorNoDevice";
        case invalid_device: return "hipErrorInvalidDevice";
        case 200: return "hipErrorInvalidImage";
        case 500: return "hipErrorNotFound";
        default: return "hipErrorUnknown";
    }
}
API const char *hipGetErrorString(int error) { return error == out_of_memory ? "out of memory" : hipGetErrorName(error); }

API int hipDeviceGetPCIBusId(char *text, int length, int device) {
    if (!exists(device)) return invalid_device;
    snprintf(text, length, "0000:%02x:00.0", bus(visible()[device]));
    return ok;
}

API int hipDeviceGetAttribute(int *value, int attribute, int device) {
    static const std::map<int, int> known = {  // by hipDeviceAttribute_t
        {23, 9}, {61, 0},                      // compute capability
        {26, 1024}, {27, 1024}, {28, 1024}, {56, 1024},  // block sizes
        {29, 2147483647}, {30, 65535}, {31, 65535},      // grid sizes
        {57, 2048}, {63, 4}, {74, 65536}, {87, 64},      // threads of a processor, processors, shared bytes, warp size
    };
    if (!exists(device)) return invalid_device;
    *value = known.count(attribute) ? known.at(attribute) : 0;
    return ok;
}

API int hipGetDevicePropertiesR0600(char *properties, int device) {
    if (!exists(device)) return invalid_device;
    auto put = [&](size_t offset, auto value) { memcpy(properties + offset, &value, sizeof value); };
    memset(properties, 0, 1472);  // the size and offsets are those of hipDeviceProp_t
    strcpy(properties, "Emulated GPU");
    snprintf(properties + 256, 16, "emulated-%06d", visible()[device]);  // uuid
    put(288, total_bytes(visible()[device]));
    put(296, size_t(65536));  // shared bytes of a block
    for (auto [offset, attribute] : {std::pair{308, 87}, {320, 56}, {324, 26}, {328, 27}, {332, 28}, {336, 29},
                                     {340, 30}, {344, 31}, {360, 23}, {364, 61}, {388, 63}})
        hipDeviceGetAttribute(reinterpret_cast<int *>(properties + offset), attribute, device);
    put(584, bus(visible()[device]));  // PCI bus
    strcpy(properties + 1160, "gfx90a");
    return ok;
}

// Memory

int owner(const void *start, size_t bytes) {
    Locked held(lock);
    auto first = static_cast<const char *>(start);
    auto found = allocations.upper_bound(first);
    if (found == allocations.begin()) return -1;
    --found;
    return first + bytes <= found->first + found->second.bytes ? found->second.device : -1;
}

// New memory holds NaNs, and a page that nobody may touch follows it.
API int hipMalloc(void **pointer, size_t bytes) {
    DeviceWork work;
    *pointer = nullptr;
    if (!exists(current_device)) return no_device;
    if (!bytes) return ok;
    const int number = visible()[current_device];
    const size_t taken = setting("EMULATED_GPU_TAKEN", "0", number);
    if (bytes > total_bytes(number) || used_bytes[number] + taken + bytes > total_bytes(number))
        return count("failed allocations"), out_of_memory;
    void *start = mmap(nullptr, whole_pages(bytes) + page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED || pkey_mprotect(start, whole_pages(bytes), PROT_READ | PROT_WRITE, key)) return out_of_memory;
    *pointer = memset(start, 0xff, bytes);
    allocations[static_cast<char *>(start)] = {bytes, current_device, number};
    used_bytes[number] += bytes;
    count("allocations");
    record("peak bytes on GPU " + std::to_string(number), used_bytes[number]);
    return ok;
}

API int hipFree(char *pointer) {
    Locked held(lock);
    auto found = allocations.find(pointer);
    if (found == allocations.end()) return pointer ? invalid_value : ok;
    munmap(pointer, whole_pages(found->second.bytes) + page);
    used_bytes[found->second.number] -= found->second.bytes;
    allocations.erase(found);
    return ok;
}

API int hipMemGetInfo(size_t *free, size_t *total) {
    Locked held(lock);
    if (!exists(current_device)) return no_device;
    const int number = visible()[current_device];
    *total = total_bytes(number);
    *free = *total - std::min(*total, used_bytes[number]);  // what is `taken` comes as a surprise
    return ok;
}

API int hipHostMalloc(void **pointer, size_t bytes, unsigned) { return posix_memalign(pointer, page, bytes) ? out_of_memory : ok; }
API int hipHostFree(void *pointer) { free(pointer); return ok; }

struct PointerAttributes { int type, device; void *on_device, *on_host; int is_managed; unsigned flags; };
API int hipPointerGetAttributes(PointerAttributes *found, void *pointer) {
    int device = owner(pointer, 1);
    *found = device < 0 ? PointerAttributes{0, -2} : PointerAttributes{2, device, pointer};
    return ok;
}

// The bits of `kind` say which ends are on a device: 1 the target, 2 the source. 4 leaves it open.
API int hipMemcpyAsync(void *to, const void *from, size_t bytes, int kind, void *) {
    if (!bytes) return ok;
    DeviceWork work;
    int ends = (owner(to, bytes) >= 0) + 2 * (owner(from, bytes) >= 0);
    if (kind != 4 && kind != ends) return invalid_value;
    std::string way = (const char *[]){"within host", "to device", "to host", "within device"}[ends];
    count("copies " + way), count("bytes " + way, bytes), record("largest copy " + way, bytes);
    memmove(to, from, bytes);
    return ok;
}
API int hipMemcpy(void *to, const void *from, size_t bytes, int kind) {
    return count("synchronisations"), hipMemcpyAsync(to, from, bytes, kind, nullptr);
}
API int hipMemcpyPeer(void *to, int, const void *from, int, size_t bytes) { return hipMemcpy(to, from, bytes, 3); }
API int hipMemcpyPeerAsync(void *to, int, const void *from, int, size_t bytes, void *) { return hipMemcpyAsync(to, from, bytes, 3, nullptr); }

API int hipMemsetAsync(void *to, int value, size_t bytes, void *) {
    DeviceWork work;
    if (bytes && owner(to, bytes) < 0) return invalid_value;
    count("memsets");
    memset(to, value, bytes);
    return ok;
}
API int hipMemset(void *to, int value, size_t bytes) { return hipMemsetAsync(to, value, bytes, nullptr); }

// Streams and events. A stream holds its flags, and an event its time.

API int hipDeviceSynchronize() { return count("synchronisations"), ok; }
API int hipStreamCreateWithFlags(unsigned **stream, unsigned flags) { *stream = new unsigned(flags); return ok; }
API int hipStreamCreateWithPriority(unsigned **stream, unsigned flags, int) { return hipStreamCreateWithFlags(stream, flags); }
API int hipStreamCreate(unsigned **stream) { return hipStreamCreateWithFlags(stream, 0); }
API int hipStreamDestroy(unsigned *stream) { delete stream; return ok; }
API int hipStreamSynchronize(void *) { return hipDeviceSynchronize(); }
API int hipStreamQuery(void *) { return ok; }
API int hipStreamWaitEvent(void *, void *, unsigned) { return ok; }
API int hipStreamIsCapturing(void *, int *status) { *status = 0; return ok; }
API int hipEventCreateWithFlags(double **event, unsigned) { *event = new double(); return ok; }
API int hipEventCreate(double **event) { return hipEventCreateWithFlags(event, 0); }
API int hipEventDestroy(double *event) { delete event; return ok; }
API int hipEventRecord(double *event, void *) { *event = now(); return ok; }
API int hipEventQuery(void *) { return ok; }
API int hipEventSynchronize(void *) { return hipDeviceSynchronize(); }
API int hipEventElapsedTime(float *ms, double *start, double *stop) { *ms = 1e3 * (*stop - *start); return ok; }
