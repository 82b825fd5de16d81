// Runs a launch. Where a kernel has barriers or warp intrinsics, each thread is a fiber that yields
// at them. A warp runs as far as it can before the next starts, which is the schedule that is
// hardest on a missing barrier.

#include <fenv.h>
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <numeric>
#include <random>
#include <unordered_map>
#include <utility>
#include <vector>

#include "runtime.h"

extern "C" {
u32 tid[3], ntid[3], ctaid[3], nctaid[3], laneid;
alignas(64) u8 shared_memory[N_SLOTS * SLOT_BYTES];
u32 slot_sizes[N_SLOTS];
bool strict;
bool counting;  // warp instructions, and the sectors that strict kernels request
u64 n_sectors, n_distinct, n_doubles, n_others, longest_chain;
}

// The layouts of these two are repeated in machine.py.
struct Range {
    u64 start, size, writable;
};

struct Launch {
    void (*kernel)(void**);
    void** arguments;
    u32 grid[3], block[3], slot_sizes[N_SLOTS];
    int synchronises, order, strict, n_ranges;
    const Range* ranges;  // all that a strict kernel may touch
};

namespace {

enum Order { FORWARD, REVERSE, SHUFFLED };
enum State { READY, AT_WARP, AT_BARRIER, DONE };
constexpr int WARP = 32, POISON = 0xFF;  // NaN as a float, -1 as an integer
constexpr size_t STACK = 64 << 10;

struct Fiber {
    jmp_buf resume;
    char* stack;
    bool started;
    State state;
    int site;  // of the barrier or intrinsic that it waits at
    u32 offered, published;
    bool took_part;
} fibers[1024];

const Launch* current;
int thread;
jmp_buf scheduler, failed;
const char* failure;

// A *request* is one load or store of one warp: the lanes' n-th pass through the same instruction,
// since they last met. It costs a sector for each 32 aligned bytes that any of its lanes touch.
struct Site {
    u32 passes[WARP];
    std::vector<std::vector<u64>> requests;
};
std::unordered_map<int, Site> sites;
std::vector<std::vector<bool>> touched;  // in this launch: each sector of each range

void count_access(u64 address, int number, const Range* range) {
    auto seen = touched[range - current->ranges][address / 32 - range->start / 32];
    n_distinct += !seen;
    seen = true;
    Site& site = sites[number];
    const u32 pass = site.passes[laneid]++;
    if (pass == site.requests.size()) site.requests.emplace_back();
    auto& sectors = site.requests[pass];
    if (std::find(sectors.begin(), sectors.end(), address / 32) != sectors.end()) return;
    sectors.push_back(address / 32);
    ++n_sectors;
}

// A *stretch* is straight code. A warp issues it as often as its busiest lane passes through it.
struct Stretch {
    u32 passes[WARP], most;
};
std::unordered_map<int, Stretch> stretches;
u64 issued[1024 / WARP];  // by each warp of this block

void lanes_meet() {
    if (!counting) return;
    sites.clear();
    stretches.clear();
}

void select_thread(int number) {
    thread = number;
    laneid = number % WARP;
    tid[0] = number % ntid[0];
    tid[1] = number / ntid[0] % ntid[1];
    tid[2] = number / ntid[0] / ntid[1];
}

__attribute__((noinline)) void yield(State state, int site) {
    Fiber& self = fibers[thread];
    self.state = state;
    self.site = site;
    if (!_setjmp(self.resume)) _longjmp(scheduler, 1);
}

void fiber_main() {
    for (;;) {
        current->kernel(current->arguments);
        yield(DONE, 0);
    }
}

__attribute__((noinline)) void resume(int number) {
    select_thread(number);
    if (_setjmp(scheduler)) return;
    Fiber& fiber = fibers[number];
    if (fiber.started) _longjmp(fiber.resume, 1);
    if (!fiber.stack) fiber.stack = new char[STACK];
    fiber.started = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, STACK};
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

// Waits for the warp, and returns its fibers with what each lane offered.
const Fiber* exchange(u32 value, u32 mask, int site) {
    fibers[thread].offered = value;
    yield(AT_WARP, site);
    const Fiber* warp = fibers + thread / WARP * WARP;
    if (strict && mask != 0xffffffffu) fail("only full warp masks are emulated");
    return warp;
}

std::vector<int> ordering(int count) {
    static std::mt19937 random;
    std::vector<int> items(count);
    std::iota(items.begin(), items.end(), 0);
    if (current->order == REVERSE) std::reverse(items.begin(), items.end());
    if (current->order == SHUFFLED) std::shuffle(items.begin(), items.end(), random);
    return items;
}

bool together(const Fiber* group, int count) {
    return std::all_of(group, group + count, [&](const Fiber& fiber) {
        return fiber.state == group->state && fiber.site == group->site;
    });
}

void run_warp(int first, const std::vector<int>& lanes) {
    Fiber* warp = fibers + first;
    for (bool exchanging = true; exchanging;) {
        for (int lane : lanes)
            if (warp[lane].state == READY) resume(first + lane);
        lanes_meet();
        if (strict && !together(warp, WARP)) fail("a warp diverged at a barrier or a warp intrinsic");
        exchanging = false;
        for (int lane : lanes) {
            Fiber& fiber = warp[lane];
            fiber.took_part = fiber.state == AT_WARP;
            fiber.published = fiber.offered;
            if (fiber.took_part) fiber.state = READY, exchanging = true;
        }
    }
}

void run_fibers(int n_threads, const std::vector<int>& warps, const std::vector<int>& lanes) {
    for (size_t i = 0; i < WARP * warps.size(); ++i) fibers[i].state = i < n_threads ? READY : DONE;
    for (bool waiting = true; waiting;) {
        for (int warp : warps) run_warp(WARP * warp, lanes);
        if (strict && !together(fibers, n_threads)) fail("not every thread reached the barrier");
        waiting = false;
        for (int i = 0; i < n_threads; ++i)
            if (fibers[i].state == AT_BARRIER) fibers[i].state = READY, waiting = true;
    }
}

void run_plainly(int n_threads, const std::vector<int>& warps, const std::vector<int>& lanes) {
    for (int warp : warps) {
        for (int lane : lanes) {
            if (WARP * warp + lane >= n_threads) continue;
            select_thread(WARP * warp + lane);
            current->kernel(current->arguments);
        }
        lanes_meet();
    }
}

void run_grid() {
    const int n_threads = ntid[0] * ntid[1] * ntid[2];
    const auto lanes = ordering(WARP), warps = ordering((n_threads + WARP - 1) / WARP);
    for (int block : ordering(nctaid[0] * nctaid[1] * nctaid[2])) {
        ctaid[0] = block % nctaid[0];
        ctaid[1] = block / nctaid[0] % nctaid[1];
        ctaid[2] = block / nctaid[0] / nctaid[1];
        for (u32 slot = 0; slot < N_SLOTS; ++slot)
            if (slot_sizes[slot]) std::memset(shared_memory + slot * SLOT_BYTES, POISON, slot_sizes[slot]);
        std::fill(std::begin(issued), std::end(issued), 0);
        (current->synchronises ? run_fibers : run_plainly)(n_threads, warps, lanes);
    }
}

// CuPy frees its memory while Python shuts down, when a Python callback would crash. So CuPy calls
// these relays, which stop forwarding at exit.
typedef u64 (*Call)(u64, u64, u64, u64, u64, u64, u64, u64, u64, u64, u64);
constexpr int N_RELAYS = 96;
Call targets[N_RELAYS];

template <int N> u64 forward(u64 a, u64 b, u64 c, u64 d, u64 e, u64 f, u64 g, u64 h, u64 i, u64 j, u64 k) {
    return targets[N] ? targets[N](a, b, c, d, e, f, g, h, i, j, k) : 0;
}

template <int... N> constexpr std::array<Call, N_RELAYS> make_relays(std::integer_sequence<int, N...>) {
    return {forward<N>...};
}

}  // namespace

extern "C" {

// Runs a kernel, and returns what went wrong or null.
const char* launch(const Launch* given) {
    current = given;
    strict = given->strict;
    failure = nullptr;
    std::memcpy(nctaid, given->grid, sizeof nctaid);
    std::memcpy(ntid, given->block, sizeof ntid);
    std::memcpy(slot_sizes, given->slot_sizes, sizeof slot_sizes);
    n_sectors = n_distinct = n_doubles = n_others = longest_chain = 0;
    touched.clear();
    for (int i = 0; counting && i < given->n_ranges; ++i) touched.emplace_back(given->ranges[i].size / 32 + 2);
    if (!_setjmp(failed)) run_grid();
    if (failure)
        for (Fiber& fiber : fibers) fiber.started = false;
    return failure;
}

void fail(const char* why) {
    failure = why;
    _longjmp(failed, 1);
}

void check_global(u64 address, u32 size, bool writing, int site) {
    for (const Range* range = current->ranges; range < current->ranges + current->n_ranges; ++range)
        if (address >= range->start && address + size <= range->start + range->size) {
            if (writing && !range->writable) fail("a write to a const argument");
            if (counting) count_access(address, site, range);
            return;
        }
    fail("out-of-bounds access");
}

void count_stretch(int site, int doubles, int others) {
    Stretch& stretch = stretches[site];
    if (++stretch.passes[laneid] <= stretch.most) return;
    ++stretch.most;
    n_doubles += doubles;
    n_others += others;
    longest_chain = std::max(longest_chain, issued[thread / WARP] += doubles + others);
}

void barrier(int site) { yield(AT_BARRIER, site); }

u32 ballot(bool vote, u32 mask, int site) {
    const Fiber* warp = exchange(vote, mask, site);
    u32 bits = 0;
    for (int lane = 0; lane < WARP; ++lane) bits |= (warp[lane].took_part && warp[lane].published) << lane;
    return bits & mask;
}

u32 match_any(u32 value, u32 mask, int site) {
    const Fiber* warp = exchange(value, mask, site);
    u32 bits = 0;
    for (int lane = 0; lane < WARP; ++lane) bits |= (warp[lane].took_part && warp[lane].published == value) << lane;
    return bits & mask;
}

u32 shuffle(u32 value, int mode, u32 lane, u32 clamp, u32 mask, int site, bool* valid) {
    const Fiber* warp = exchange(value, mask, site);
    const int own = laneid, segment = clamp >> 8 & 31, distance = lane & 31;
    const int bound = (own & segment) | (clamp & 31 & ~segment);
    const int sources[] = {own - distance, own + distance, own ^ distance, (own & segment) | (distance & ~segment)};
    *valid = mode == SHUFFLE_UP ? sources[mode] >= bound : sources[mode] <= bound;
    const Fiber& source = warp[*valid ? sources[mode] : own];
    if (!source.took_part) fail("a shuffle read a lane that was absent");
    return source.published;
}

void set_rounding(int mode) {
    const int modes[] = {FE_TONEAREST, FE_DOWNWARD, FE_UPWARD, FE_TOWARDZERO};
    fesetround(modes[mode]);
}

Call relay(Call target) {
    static constexpr auto relays = make_relays(std::make_integer_sequence<int, N_RELAYS>());
    static int n_used = 0;
    targets[n_used] = target;
    return relays.at(n_used++);
}

void close_relays() { std::fill(targets, targets + N_RELAYS, nullptr); }
}
