// The rest of a frontier's step: the best sample, the advantages, the gradient and Adam.
#include "network.cuh"

// Notes each unit's best sample if it is a record. A block has a unit, and an instance has so many `samples`.
extern "C" __global__ void keep_best(
    const u32* spins, const double* energy, int n, int units_per_instance, int samples, double* best_energy,
    float* best_spins) {
    u64 unit = blockIdx.x;
    int count = samples - unit % units_per_instance * LANES;
    double lowest = best_energy[unit];
    int winner = -1;
    for (int sample = 0; sample < LANES && sample < count; sample++) {
        if (energy[unit * LANES + sample] < lowest) {
            lowest = energy[unit * LANES + sample];
            winner = sample;
        }
    }
    __syncthreads();
    if (winner < 0) return;
    if (threadIdx.x == 0) best_energy[unit] = lowest;
    for (int site = threadIdx.x; site < n; site += blockDim.x) {
        best_spins[unit * n + site] = (spins[unit * (n + 1) + site] >> winner & 1) ? 1.0f : -1.0f;
    }
}

// Returns the sum over all the block's threads. The whole block must call it.
__device__ inline double sum_over_block(double value) {
    shared_memory[threadIdx.x] = value;
    __syncthreads();
    double total = 0;
    for (int thread = 0; thread < blockDim.x; thread++) total += shared_memory[thread];
    __syncthreads();
    return total;
}

// Writes the mean and the standard deviation of each row of `costs` [row, stride]. A block has a row.
extern "C" __global__ void cost_moments(const double* costs, int stride, int samples, double* means, double* spreads) {
    const double* row = costs + (u64)blockIdx.x * stride;
    double total = 0;
    for (int sample = threadIdx.x; sample < samples; sample += blockDim.x) total += row[sample];
    double mean = sum_over_block(total) / samples;
    double squares = 0;
    for (int sample = threadIdx.x; sample < samples; sample += blockDim.x) {
        squares += (row[sample] - mean) * (row[sample] - mean);
    }
    double variance = sum_over_block(squares) / samples;
    if (threadIdx.x > 0) return;
    means[blockIdx.x] = mean;
    spreads[blockIdx.x] = sqrt(variance);
}

// Credits each region with the standardised cost of the quietest region around it. A thread has one number.
//
// The `costs` [instance, region, stride] are those of all ranks' `samples`. The `advantages` [instance, region,
// padded] are for this rank's, which begin at `own_first`. The paper's estimator has a single region.
extern "C" __global__ void write_advantages(
    const double* costs, const double* means, const double* spreads, const int* outer, int instances, int regions,
    int stride, int samples, int own_first, int own_samples, int padded, double spread_floor, float* advantages) {
    u64 row = thread_in_grid() / padded;
    int sample = thread_in_grid() % padded;
    if (row >= (u64)instances * regions) return;
    int region = row % regions;
    u64 first_row = row - region;
    u64 quietest = row;
    while (region > 0) {
        region = outer[region];
        if (spreads[first_row + region] <= spreads[quietest]) quietest = first_row + region;
    }
    double excess = sample < own_samples ? costs[quietest * stride + own_first + sample] - means[quietest] : 0;
    advantages[row * padded + sample] = excess / (samples * (spreads[quietest] + spread_floor));
}

// Writes the gradient of the sum of the advantages times ln p. A thread has one weight.
//
// `region` [n] says whose advantages a site takes. It is null if there is a single region.
extern "C" __global__ void write_gradient(
    Network network, const u32* spins, const float* tape, const int* child, const int* region, int regions,
    const float* advantages, int instances, float* gradient) {
    u64 instance = thread_in_grid() / network.weights_per_instance;
    int weight = thread_in_grid() % network.weights_per_instance;
    if (instance >= instances) return;
    int in_planes = (network.hidden + 1) * network.plane;
    int site, parent, slot;
    if (weight >= in_planes) {
        site = (weight - in_planes) / network.hidden;
        parent = network.n;
        slot = 1 + network.hidden + (weight - in_planes) % network.hidden;
    } else if (weight % network.plane < network.edges) {
        site = child[weight % network.plane];
        parent = network.parent[weight % network.plane];
        slot = weight / network.plane;
    } else {  // a plane's padding
        gradient[thread_in_grid()] = 0;
        return;
    }
    int units = network.units_per_instance;
    const float* pulls = advantages + (instance * regions + (region ? region[site] : 0)) * units * LANES;
    float total = 0;
    for (u64 unit = instance * units; unit < (instance + 1) * units; unit++, pulls += LANES) {
        u32 word = spins[unit * (network.n + 1) + parent];
        const float* scores = tape + ((unit * network.n + site) * (1 + 2 * network.hidden) + slot) * LANES;
        float part = 0;
#pragma unroll
        for (int sample = 0; sample < LANES; sample++) {
            part += scores[sample] * ((word >> sample & 1) ? pulls[sample] : -pulls[sample]);
        }
        total += part;
    }
    gradient[thread_in_grid()] = total;
}

// Takes a step of Adam. The bias corrections are part of the `rate` and `epsilon`. A thread has one weight.
extern "C" __global__ void adam(
    float* weights, float* mean, float* square, const float* gradient, u64 count, float beta1, float beta2,
    float one_less_beta2, float rate, float epsilon) {
    u64 at = thread_in_grid();
    if (at >= count) return;
    mean[at] = beta1 * mean[at] + (1 - beta1) * gradient[at];
    square[at] = beta2 * square[at] + one_less_beta2 * gradient[at] * gradient[at];
    weights[at] -= rate * mean[at] / (sqrtf(square[at]) + epsilon);
}
