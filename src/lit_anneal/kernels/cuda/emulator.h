// Runs the kernels' own source on a CPU, so that they can be tested without a GPU.
//
// Each CUDA thread is a fibre. A warp runs until its next barrier before any other warp does, so a missing
// barrier gives a wrong answer. The order of the blocks, warps and lanes is shuffled, and shared memory starts
// as NaN. It has only what the kernels use: one-dimensional launches, `__syncthreads` and a full ballot.
#include <math.h>
#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

#include <algorithm>
#include <functional>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__

constexpr unsigned SHARED_BYTES = 48 * 1024;
double shared_memory[SHARED_BYTES / sizeof(double)];

struct Index {
    unsigned x;
};
static Index threadIdx, blockIdx, blockDim;

namespace emulator {

constexpr unsigned WARP_SIZE = 32;
constexpr unsigned MOST_THREADS = 1024;
constexpr unsigned char POISON = 0xff;

enum class Wait { finished, barrier, ballot };

struct Fibre {
    jmp_buf place;
    bool is_started = false;
    Wait wait = Wait::finished;
    int line = 0;  // of the barrier at which it waits
    bool vote = false;
    alignas(16) char stack[16 * 1024];
};

static Fibre fibres[MOST_THREADS];
static jmp_buf scheduler;
static std::function<void()> kernel;
static unsigned ballot;

// Hands control back. `swapcontext` would make a system call each time, and take ten times as long.
inline void wait_at(Wait wait, int line) {
    Fibre& fibre = fibres[threadIdx.x];
    fibre.wait = wait;
    fibre.line = line;
    if (!_setjmp(fibre.place)) _longjmp(scheduler, 1);
}

inline void run_kernels() {
    for (;;) {
        kernel();
        wait_at(Wait::finished, 0);
    }
}

// Lets one thread run until it next waits.
inline void resume(unsigned thread) {
    Fibre& fibre = fibres[thread];
    threadIdx.x = thread;
    if (_setjmp(scheduler)) return;
    if (fibre.is_started) _longjmp(fibre.place, 1);
    fibre.is_started = true;
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = fibre.stack;
    context.uc_stack.ss_size = sizeof fibre.stack;
    makecontext(&context, run_kernels, 0);
    setcontext(&context);
}

class Order {
  public:
    explicit Order(unsigned seed) : is_shuffled(seed > 1), is_reversed(seed == 1), random(seed) {}

    std::vector<unsigned> of(unsigned count) {
        std::vector<unsigned> items(count);
        std::iota(items.begin(), items.end(), 0);
        if (is_reversed) std::reverse(items.begin(), items.end());
        if (is_shuffled) std::shuffle(items.begin(), items.end(), random);
        return items;
    }

  private:
    bool is_shuffled;
    bool is_reversed;
    std::minstd_rand random;
};

inline bool wait_together(const Fibre* first, unsigned count) {
    auto is_alike = [first](const Fibre& other) { return other.wait == first->wait && other.line == first->line; };
    return std::all_of(first, first + count, is_alike);
}

// Runs a warp to a barrier or to its end, and says whether its lanes kept together.
inline bool run_warp(unsigned warp, Order& order) {
    const Fibre* lanes = fibres + warp * WARP_SIZE;
    std::vector<unsigned> lane_order = order.of(WARP_SIZE);
    do {
        for (unsigned lane : lane_order) resume(warp * WARP_SIZE + lane);
        if (!wait_together(lanes, WARP_SIZE)) return false;
        ballot = 0;
        for (unsigned lane = 0; lane < WARP_SIZE; lane++) ballot |= unsigned(lanes[lane].vote) << lane;
    } while (lanes->wait == Wait::ballot);
    return true;
}

// Returns what went wrong in a block, or null.
inline const char* run_block(unsigned shared_bytes, Order& order) {
    unsigned char* bytes = (unsigned char*)shared_memory;
    unsigned guarded = std::min(shared_bytes + 1024, SHARED_BYTES);
    memset(bytes, POISON, guarded);
    do {
        for (unsigned warp : order.of(blockDim.x / WARP_SIZE)) {
            if (!run_warp(warp, order)) return "the lanes of a warp wait at different places";
        }
        if (!wait_together(fibres, blockDim.x)) return "the warps of a block wait at different places";
    } while (fibres->wait != Wait::finished);
    auto is_untouched = [](unsigned char byte) { return byte == POISON; };
    return std::all_of(bytes + shared_bytes, bytes + guarded, is_untouched) ? nullptr : "a write beyond shared memory";
}

template <class... Parameters, std::size_t... numbers>
void call(void (*function)(Parameters...), void** arguments, std::index_sequence<numbers...>) {
    function(*static_cast<Parameters*>(arguments[numbers])...);
}

// Does what `cuLaunchKernel` does, and returns what went wrong, or null. The seed chooses the order.
template <class... Parameters>
const char* launch(
    void (*function)(Parameters...), unsigned blocks, unsigned threads, unsigned shared_bytes, unsigned seed,
    void** arguments) {
    if (!blocks || !threads || threads % WARP_SIZE || threads > MOST_THREADS || shared_bytes > SHARED_BYTES) {
        return "a GPU would refuse this launch's shape";
    }
    kernel = [=] { call(function, arguments, std::index_sequence_for<Parameters...>()); };
    blockDim.x = threads;
    Order order(seed);
    for (unsigned block : order.of(blocks)) {
        blockIdx.x = block;
        if (const char* fault = run_block(shared_bytes, order)) {
            for (Fibre& fibre : fibres) fibre.is_started = false;
            return fault;
        }
    }
    return nullptr;
}

}  // namespace emulator

#define EMULATE(name)                                                                                   \
    extern "C" const char* emulate_##name(                                                              \
        unsigned blocks, unsigned threads, unsigned shared_bytes, unsigned seed, void** arguments) {    \
        return emulator::launch(name, blocks, threads, shared_bytes, seed, arguments);                  \
    }

inline void __syncthreads(int line = __builtin_LINE()) { emulator::wait_at(emulator::Wait::barrier, line); }

inline unsigned __ballot_sync(unsigned, bool vote) {
    emulator::fibres[threadIdx.x].vote = vote;
    emulator::wait_at(emulator::Wait::ballot, 0);
    return emulator::ballot;
}

inline float rsqrtf(float value) { return 1 / sqrtf(value); }
