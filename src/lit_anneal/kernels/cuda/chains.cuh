// What SA and SQA share. Energies are in units of the problem's scale, without the offset.
#pragma once
#include "common.cuh"

constexpr float TIE = 1e-6f;  // above float32's rounding of a local field

// Holds the symmetric J as sparse rows. No two sites of one colour are coupled.
struct Hamiltonian {
    const int* start;         // [n + 1]
    const int* neighbour;     // [entries]
    const float* couplings;   // [instance, entries]
    const float* fields;      // [instance, n]
    const int* by_colour;     // [n] the sites
    const int* colour_start;  // [colours + 1]
    int n;
    int entries;
    int colours;
};

struct Chains {
    u32* spins;           // [unit, slices, n]
    double* energy;       // [unit, slices, 32]
    u32* best_spins;      // [unit, n]
    double* best_energy;  // [unit, 32]
    int slices;
    int units_per_instance;
    int in_shared;  // whether the spins that a block sweeps fit in its shared memory
};

// Returns h + sum_j J_j s_j for this lane.
__device__ inline float local_field(const Hamiltonian& problem, int instance, const u32* spins, int site) {
    const float* couplings = problem.couplings + (u64)instance * problem.entries;
    float field = problem.fields[(u64)instance * problem.n + site];
    int last = problem.start[site + 1];
#pragma unroll 4
    for (int entry = problem.start[site]; entry < last; entry++) {
        field += couplings[entry] * spin_in(spins[problem.neighbour[entry]]);
    }
    return field;
}

// Returns this lane's energy of every `stride`-th site from the `first`, with half of each of their bonds.
__device__ inline double energy_of_sites(
    const Hamiltonian& problem, int instance, const u32* spins, int first, int stride) {
    double twice = 0;
    for (int site = first; site < problem.n; site += stride) {
        float field = problem.fields[(u64)instance * problem.n + site];
        twice -= spin_in(spins[site]) * (local_field(problem, instance, spins, site) + field);
    }
    return twice / 2;
}

// Applies the Metropolis rule, except that a tie is accepted half the time, as on the CPU.
__device__ inline bool accepts(float cost, float temperature, u32 random) {
    return cost < -temperature * logf(uniform(random)) && (fabsf(cost) > TIE || (random & 1));
}

// Flips a site's spin in the lanes that ask for it. The whole warp must call it.
__device__ inline void flip(u32* word, bool is_flipped) {
    u32 flipped = lanes_where(is_flipped);
    if (lane() == 0) *word ^= flipped;
}

// Copies the spins of some lanes to their records, with the whole block.
__device__ inline void record_lanes(u32* best, const u32* spins, int n, u32 lanes) {
    for (int site = threadIdx.x; site < n; site += blockDim.x) {
        best[site] = (best[site] & ~lanes) | (spins[site] & lanes);
    }
}
