// What all the kernels share. NVRTC compiles them without the toolkit, so they include no system header.
//
// A unit is 32 samples or runs, one for each lane of a warp. A site's 32 spins are one word, in which a set
// bit means +1. Most kernels give a unit to a block, whose warps share out the sites.
//
// Nothing is summed by atomics, and the noise is a hash with no state, so a launch repeats itself exactly.
// Python reads the structs and the kernels' parameters from this text: keep them to `type name`.
#pragma once

typedef unsigned int u32;
typedef unsigned long long u64;

constexpr int LANES = 32;
constexpr int MOST_WARPS = 16;

// Every launch has room for a double from each thread, and may have more for a unit's spins.
extern __shared__ double shared_memory[];

__device__ inline u32* shared_spins() { return (u32*)(shared_memory + MOST_WARPS * LANES); }
__device__ inline int lane() { return threadIdx.x % LANES; }
__device__ inline int warp() { return threadIdx.x / LANES; }
__device__ inline int warps() { return blockDim.x / LANES; }
__device__ inline u64 thread_in_grid() { return (u64)blockIdx.x * blockDim.x + threadIdx.x; }

// Returns this lane's spin in a word.
__device__ inline float spin_in(u32 word) { return (word >> lane() & 1) ? 1.0f : -1.0f; }

// Returns the word of the lanes for which the condition holds. The whole warp must call it.
__device__ inline u32 lanes_where(bool condition) { return __ballot_sync(0xffffffffu, condition); }

// Returns the sum over the block's warps for this lane. The whole block must call it.
__device__ inline double sum_over_warps(double value) {
    shared_memory[threadIdx.x] = value;
    __syncthreads();
    double total = 0;
    for (int other = 0; other < warps(); other++) total += shared_memory[other * LANES + lane()];
    __syncthreads();
    return total;
}

// Copies words, with the whole block.
__device__ inline void copy_words(u32* to, const u32* from, u64 count) {
    if (to == from) return;
    for (u64 at = threadIdx.x; at < count; at += blockDim.x) to[at] = from[at];
}

// Says which random numbers a launch draws. They are those of `primitives/noise.py`.
struct Noise {
    u64 seed;
    u64 step;
    int first_row;
};

// Holds the random numbers of one sample in one step.
class Stream {
  public:
    __device__ Stream(const Noise& noise, u64 later_steps, int instance) {
        u64 step = noise.step + later_steps;
        u32 row = noise.first_row + instance;
        site_key = mix(hash(noise.seed, 0, step) + row);
        sample_key = mix(hash(step, 1, noise.seed) + row);
    }
    __device__ u32 sample_word(u32 sample) const { return mix(mix(sample) ^ sample_key); }
    __device__ u32 word(u32 sample_word, u32 site) const {
        return mix(sample_word + mix(mix(site + 0x9E3779B9u) ^ site_key));
    }

  private:
    u32 site_key;
    u32 sample_key;

    __device__ static u32 mix(u32 word) {
        word = (word ^ word >> 16) * 0x7FEB352Du;
        word = (word ^ word >> 15) * 0x846CA68Bu;
        return word ^ word >> 16;
    }
    __device__ static u32 hash(u64 first, u32 shift, u64 second) {
        u32 word = mix(mix((u32)first + shift) + (u32)(first >> 32));
        return mix(mix(word + (u32)second) + (u32)(second >> 32));
    }
};

// Returns a number strictly between 0 and 1, from a word's upper 23 bits.
__device__ inline float uniform(u32 word) { return ((word >> 9) + 0.5f) * (1.0f / (1 << 23)); }
