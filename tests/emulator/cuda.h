// Lets g++ compile CUDA kernels. Each CUDA thread is a fiber, which yields at barriers and warp
// intrinsics. A warp runs as far as it can before the next one starts, which is the schedule
// that is hardest on a missing barrier.

#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

#define __global__
#define __device__
#define __shared__ static __attribute__((section("emulated_shared")))

using std::min;
static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;
extern char __start_emulated_shared[] __attribute__((visibility("hidden")));
extern char __stop_emulated_shared[] __attribute__((visibility("hidden")));
static char never_empty __attribute__((section("emulated_shared"), used));

namespace emulator {
namespace {

enum Order { FORWARD, REVERSE, SHUFFLED };
enum State { READY, AT_WARP, AT_BARRIER, DONE };
constexpr int POISON = 0xFF;  // NaN as a float, -1 as an integer
constexpr size_t STACK = 64 << 10, GUARD = 1 << 28;

struct Fiber {
    jmp_buf resume;
    char* stack;
    bool started;
    State state;
    int line;  // of the barrier or intrinsic that it waits at
    long long offered, published;
} fibers[1024];

jmp_buf scheduler;
sigjmp_buf failed;
const char* failure;
void (*kernel)(void**);
void** arguments;

[[noreturn]] void fail(const char* why) { failure = why; siglongjmp(failed, 1); }

void on_signal(int number) {
    fail(number == SIGSEGV ? "out-of-bounds access, or a write to a const argument"
                           : "undefined behaviour: an array index, a shift, an overflow or a division");
}

__attribute__((noinline)) void yield(State state, int line) {
    Fiber& self = fibers[threadIdx.x];
    self.state = state;
    self.line = line;
    if (!_setjmp(self.resume)) _longjmp(scheduler, 1);
}

void fiber_main() { for (;;) { kernel(arguments); yield(DONE, 0); } }

__attribute__((noinline)) void resume(int thread) {
    threadIdx.x = thread;
    if (_setjmp(scheduler)) return;
    Fiber& fiber = fibers[thread];
    if (fiber.started) _longjmp(fiber.resume, 1);
    if (!fiber.stack) fiber.stack = new char[STACK];
    fiber.started = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, STACK};
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

// Waits for the whole warp, and returns its fibers with what each lane offered.
template <typename T> const Fiber* exchange(unsigned mask, T value, int line) {
    if (mask != 0xffffffffu) fail("only full warp masks are emulated");
    std::memcpy(&fibers[threadIdx.x].offered, &value, sizeof value);
    yield(AT_WARP, line);
    return fibers + threadIdx.x / 32 * 32;
}

template <typename T> T shuffle(unsigned mask, T value, int source, int line) {
    const Fiber* warp = exchange(mask, value, line);
    if (source >= 0) std::memcpy(&value, &warp[source % 32].published, sizeof value);
    return value;
}

[[maybe_unused]] unsigned ballot(unsigned mask, bool vote, int line) {
    const Fiber* warp = exchange<long long>(mask, vote, line);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; ++lane) bits |= (unsigned)warp[lane].published << lane;
    return bits;
}

std::vector<int> ordering(int count, Order order, std::mt19937& random) {
    std::vector<int> items(count);
    std::iota(items.begin(), items.end(), 0);
    if (order == REVERSE) std::reverse(items.begin(), items.end());
    if (order == SHUFFLED) std::shuffle(items.begin(), items.end(), random);
    return items;
}

bool together(const Fiber* group, int count) {
    return std::all_of(group, group + count, [&](const Fiber& fiber) {
        return fiber.state == group->state && fiber.line == group->line;
    });
}

void run_block(const std::vector<int>& warps, const std::vector<int>& lanes) {
    std::memset(__start_emulated_shared, POISON, __stop_emulated_shared - __start_emulated_shared);
    do {
        for (int warp : warps) {
            Fiber* members = fibers + 32 * warp;
            do {
                for (int lane : lanes) resume(32 * warp + lane);
                if (!together(members, 32)) fail("a warp diverged at a barrier or a warp intrinsic");
                for (int lane : lanes) members[lane].published = members[lane].offered;
            } while (members->state == AT_WARP);
        }
        if (!together(fibers, blockDim.x)) fail("not every thread of the block reached the barrier");
    } while (fibers->state == AT_BARRIER);
}

// A copy of an array that touches an unmapped region at one end, and poison at the other.
struct Guarded {
    char *mapping, *pages, *data, *original;
    size_t size, room;
    bool writable;

    Guarded(void* array, size_t size, bool writable, bool at_start)
        : original((char*)array), size(size), writable(writable) {
        const size_t page = getpagesize();
        room = (size + page - 1) / page * page;
        mapping = (char*)mmap(nullptr, room + 2 * GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        pages = mapping + GUARD;
        data = at_start ? pages : pages + room - size;
        mprotect(pages, room, PROT_READ | PROT_WRITE);
        std::memset(at_start ? data + size : pages, POISON, room - size);
        std::memcpy(data, original, size);
        if (!writable) mprotect(pages, room, PROT_READ);
    }

    void release() {
        const char* slack = data == pages ? data + size : pages;
        if (std::count(slack, slack + room - size, (char)POISON) != (long)(room - size))
            failure = "out-of-bounds write";
        if (writable) std::memcpy(original, data, size);
        munmap(mapping, room + 2 * GUARD);
    }
};

}  // namespace
}  // namespace emulator

// Runs a kernel, and returns what went wrong or null. `sizes` is -1 for a scalar argument.
extern "C" const char* launch(void (*entry)(void**), int grid, int block, int order, int count,
                              void** values, const long long* sizes, const int* writable) {
    using namespace emulator;
    std::vector<Guarded> arrays;
    for (int i = 0; i < count; ++i)
        if (sizes[i] >= 0) values[i] = arrays.emplace_back(values[i], sizes[i], writable[i], order == REVERSE).data;
    kernel = entry, arguments = values, failure = nullptr;
    gridDim.x = grid, blockDim.x = block;

    const int signals[] = {SIGSEGV, SIGILL, SIGTRAP, SIGFPE};
    struct sigaction handler = {}, previous[4];
    handler.sa_handler = on_signal;
    for (int i = 0; i < 4; ++i) sigaction(signals[i], &handler, previous + i);
    static std::mt19937 random;
    if (!sigsetjmp(failed, 1)) {
        const auto lanes = ordering(32, (Order)order, random);
        for (int number : ordering(grid, (Order)order, random)) {
            blockIdx.x = number;
            run_block(ordering(block / 32, (Order)order, random), lanes);
        }
    } else {
        for (Fiber& fiber : fibers) fiber.started = false;
    }
    for (int i = 0; i < 4; ++i) sigaction(signals[i], previous + i, nullptr);
    for (Guarded& array : arrays) array.release();
    return failure;
}

#define __syncthreads() emulator::yield(emulator::AT_BARRIER, __LINE__)
#define __ballot_sync(mask, vote) emulator::ballot(mask, vote, __LINE__)
#define __shfl_xor_sync(mask, value, bits) emulator::shuffle(mask, value, (threadIdx.x % 32) ^ (bits), __LINE__)
#define __shfl_up_sync(mask, value, by) emulator::shuffle(mask, value, (int)(threadIdx.x % 32) - (by), __LINE__)

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline float __double2float_rd(double value) {
    const float nearest = (float)value;
    return nearest > value ? std::nextafterf(nearest, -INFINITY) : nearest;
}
