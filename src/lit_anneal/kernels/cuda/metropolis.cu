// Metropolis sweeps for simulated annealing, importance sampling and populations.
#include "chains.cuh"

constexpr int TILE = 16;  // consecutive sites of a dense problem

// Holds what one sweep of one unit needs.
struct Sweep {
    u32* spins;
    int instance;
    float temperature;
    u32 run_word;
};

// Visits the colours in turn, and returns this thread's part of the change in energy.
__device__ inline float sweep_colours(const Hamiltonian& problem, const Sweep& sweep, const Stream& stream) {
    float change = 0;
    for (int colour = 0; colour < problem.colours; colour++) {
        int last = problem.colour_start[colour + 1];
        for (int place = problem.colour_start[colour] + warp(); place < last; place += warps()) {
            int site = problem.by_colour[place];
            float cost = 2 * spin_in(sweep.spins[site]) * local_field(problem, sweep.instance, sweep.spins, site);
            bool is_flipped = accepts(cost, sweep.temperature, stream.word(sweep.run_word, site));
            flip(sweep.spins + site, is_flipped);
            change += is_flipped ? cost : 0;
        }
        __syncthreads();
    }
    return change;
}

// Visits the sites in their order, for a problem so dense that a colour would keep only one warp busy.
// All the warps work out a tile's fields. The first then walks through it, and corrects them as it goes.
__device__ inline float sweep_tiles(
    const Hamiltonian& problem, const Sweep& sweep, const Stream& stream, const float* within_tiles) {
    float* fields = (float*)shared_memory + lane();
    float change = 0;
    for (int first = 0; first < problem.n; first += TILE) {
        int count = problem.n - first < TILE ? problem.n - first : TILE;
        for (int k = warp(); k < count; k += warps()) {
            fields[k * LANES] = local_field(problem, sweep.instance, sweep.spins, first + k);
        }
        __syncthreads();
        for (int k = 0; k < count && warp() == 0; k++) {
            int site = first + k;
            float twice = 2 * spin_in(sweep.spins[site]);
            float cost = twice * fields[k * LANES];
            bool is_flipped = accepts(cost, sweep.temperature, stream.word(sweep.run_word, site));
            flip(sweep.spins + site, is_flipped);
            change += is_flipped ? cost : 0;
            const float* couplings = within_tiles + ((u64)sweep.instance * problem.n + site) * TILE;
            for (int later = k + 1; later < count; later++) {
                fields[later * LANES] -= is_flipped ? twice * couplings[later] : 0;
            }
        }
        __syncthreads();
    }
    return change;
}

// Sweeps the first slice at each of the temperatures. A block has a unit.
//
// `within_tiles` [instance, n, TILE] are each site's couplings to its own tile, or null to go by colours.
// `rises` [steps] say how much beta rises to each temperature, and the weights are left alone if that is null.
extern "C" __global__ void thermal_sweeps(
    Hamiltonian problem, Chains chains, Noise noise, const float* within_tiles, const float* temperatures,
    int steps, const double* rises, double* log_weights) {
    u64 unit = blockIdx.x;
    int instance = unit / chains.units_per_instance;
    u32 run = unit % chains.units_per_instance * LANES + lane();
    u32* stored = chains.spins + unit * chains.slices * problem.n;
    u32* spins = chains.in_shared ? shared_spins() : stored;
    double energy = chains.energy[unit * chains.slices * LANES + lane()];
    double best_energy = chains.best_energy[unit * LANES + lane()];
    double log_weight = 0;
    copy_words(spins, stored, problem.n);
    __syncthreads();
    for (int step = 0; step < steps; step++) {
        if (rises) log_weight -= rises[step] * energy;
        Stream stream(noise, step, instance);
        Sweep sweep = {spins, instance, temperatures[step], stream.sample_word(run)};
        float change =
            within_tiles ? sweep_tiles(problem, sweep, stream, within_tiles) : sweep_colours(problem, sweep, stream);
        energy += sum_over_warps(change);
        bool is_record = energy < best_energy - TIE;
        if (is_record) best_energy = energy;
        if (u32 lanes = lanes_where(is_record)) {  // the same in every warp
            record_lanes(chains.best_spins + unit * problem.n, spins, problem.n, lanes);
            __syncthreads();
        }
    }
    copy_words(stored, spins, problem.n);
    if (warp() > 0) return;
    chains.energy[unit * chains.slices * LANES + lane()] = energy;
    chains.best_energy[unit * LANES + lane()] = best_energy;
    if (rises) log_weights[unit * LANES + lane()] = log_weight;
}

// Clears the rounding that the sweeps' running sums collect. A block has one slice of a unit.
extern "C" __global__ void recompute_energies(Hamiltonian problem, Chains chains) {
    u64 slice = blockIdx.x;
    int instance = slice / chains.slices / chains.units_per_instance;
    const u32* spins = chains.spins + slice * problem.n;
    double energy = sum_over_warps(energy_of_sites(problem, instance, spins, warp(), warps()));
    if (warp() == 0) chains.energy[slice * LANES + lane()] = energy;
}

// Gives each run the spins of the run that `sources` [unit, 32] names. A thread has one word.
extern "C" __global__ void gather_runs(const u32* old_spins, u32* new_spins, const int* sources, int units, int n) {
    u64 unit = thread_in_grid() / n;
    int site = thread_in_grid() % n;
    if (unit >= units) return;
    u32 word = 0;
    for (int bit = 0; bit < LANES; bit++) {
        int source = sources[unit * LANES + bit];
        word |= (old_spins[(u64)(source / LANES) * n + site] >> source % LANES & 1) << bit;
    }
    new_spins[unit * n + site] = word;
}
