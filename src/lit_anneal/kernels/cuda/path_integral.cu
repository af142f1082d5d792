// Simulated quantum annealing by path-integral Monte Carlo, on P slices in a ring.
#include "chains.cuh"

// Holds what one step of one unit needs.
struct PathStep {
    u32* spins;  // [slices, n]
    int slices;
    int instance;
    const float* slice_couplings;  // J_perp of site i, at i * coupling_stride
    int coupling_stride;
    float temperature;  // PT
    u32 run_word;
};

// Tries to flip each spin of a colour in `count` slices, which are every other one from the `first`.
__device__ inline void local_moves(
    const Hamiltonian& problem, const PathStep& path, const Stream& stream, int colour, int first, int count) {
    int begin = problem.colour_start[colour];
    u64 moves = (u64)(problem.colour_start[colour + 1] - begin) * count;
    for (u64 move = warp(); move < moves; move += warps()) {
        int site = problem.by_colour[begin + move / count];
        int slice = first + 2 * (move % count);
        u32* spins = path.spins + (u64)slice * problem.n;
        u32 before = path.spins[(u64)((slice + path.slices - 1) % path.slices) * problem.n + site];
        u32 after = path.spins[(u64)((slice + 1) % path.slices) * problem.n + site];
        float across = path.slice_couplings[site * path.coupling_stride] * (spin_in(before) + spin_in(after));
        float cost = 2 * spin_in(spins[site]) * (local_field(problem, path.instance, spins, site) + across);
        u32 random = stream.word(path.run_word, (u32)slice * problem.n + site);
        flip(spins + site, accepts(cost, path.temperature, random));
    }
    __syncthreads();
}

// Tries to flip each site of a colour in all the slices at once.
__device__ inline void global_moves(
    const Hamiltonian& problem, const PathStep& path, const Stream& stream, int colour) {
    int last = problem.colour_start[colour + 1];
    for (int place = problem.colour_start[colour] + warp(); place < last; place += warps()) {
        int site = problem.by_colour[place];
        float cost = 0;
        for (int slice = 0; slice < path.slices; slice++) {
            const u32* spins = path.spins + (u64)slice * problem.n;
            cost += 2 * spin_in(spins[site]) * local_field(problem, path.instance, spins, site);
        }
        u32 random = stream.word(path.run_word, (u32)path.slices * problem.n + site);
        u32 flipped = lanes_where(accepts(cost, path.temperature, random));
        for (int slice = lane(); slice < path.slices; slice += LANES) {
            path.spins[(u64)slice * problem.n + site] ^= flipped;
        }
    }
    __syncthreads();
}

// Works out each slice's energy, records the lowest if it beats the run's best, and returns the best.
__device__ inline double keep_best_slice(
    const Hamiltonian& problem, const Chains& chains, const PathStep& path, double best_energy) {
    u64 unit = blockIdx.x;
    double* energies = chains.energy + unit * path.slices * LANES + lane();
    for (int slice = warp(); slice < path.slices; slice += warps()) {
        energies[slice * LANES] = energy_of_sites(problem, path.instance, path.spins + (u64)slice * problem.n, 0, 1);
    }
    __syncthreads();
    for (int slice = 0; slice < path.slices; slice++) {
        bool is_record = energies[slice * LANES] < best_energy - TIE;
        if (is_record) best_energy = energies[slice * LANES];
        if (u32 lanes = lanes_where(is_record)) {
            record_lanes(chains.best_spins + unit * problem.n, path.spins + (u64)slice * problem.n, problem.n, lanes);
        }
    }
    __syncthreads();
    return best_energy;
}

// Takes a step for each row of `slice_couplings` [steps, 1 or n]. A block has a unit.
//
// A step is a local move on every spin of every slice, and then a global one on every site.
extern "C" __global__ void quantum_sweeps(
    Hamiltonian problem, Chains chains, Noise noise, const float* slice_couplings, int couplings_per_step,
    int steps, float temperature) {
    u64 unit = blockIdx.x;
    int instance = unit / chains.units_per_instance;
    u32 run = unit % chains.units_per_instance * LANES + lane();
    u64 words = (u64)chains.slices * problem.n;
    u32* stored = chains.spins + unit * words;
    u32* spins = chains.in_shared ? shared_spins() : stored;
    double best_energy = chains.best_energy[unit * LANES + lane()];
    copy_words(spins, stored, words);
    __syncthreads();
    for (int step = 0; step < steps; step++) {
        Stream stream(noise, step, instance);
        const float* couplings = slice_couplings + (u64)step * couplings_per_step;
        int stride = couplings_per_step > 1 ? 1 : 0;
        PathStep path = {spins, chains.slices, instance, couplings, stride, temperature, stream.sample_word(run)};
        for (int colour = 0; colour < problem.colours; colour++) {
            local_moves(problem, path, stream, colour, 0, chains.slices / 2);
            local_moves(problem, path, stream, colour, 1, chains.slices / 2);
            // In a ring of odd length, the last slice lies between an odd and an even one.
            if (chains.slices % 2) local_moves(problem, path, stream, colour, chains.slices - 1, 1);
        }
        for (int colour = 0; colour < problem.colours; colour++) global_moves(problem, path, stream, colour);
        best_energy = keep_best_slice(problem, chains, path, best_energy);
    }
    copy_words(stored, spins, words);
    if (warp() == 0) chains.best_energy[unit * LANES + lane()] = best_energy;
}
