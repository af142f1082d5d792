// The frontier ansatz. Sites are numbered in their sampling order, and energies are in units of the scale.
#pragma once
#include "common.cuh"

constexpr float HIDDEN_GAIN = 2.0f;

// Site i owns the edges from start[i] to start[i + 1], and parent n is the constant +1.
//
// An instance's weights have a plane for the sites themselves and one for each hidden unit, and then the
// units' output weights [n, hidden].
struct Network {
    const int* start;        // [n + 1]
    const int* coupled_end;  // [n] the edges before this one have couplings in the Hamiltonian
    const int* parent;       // [edges]
    const float* weights;    // [instance, weights_per_instance]
    const float* couplings;  // [instance, edges]
    int n;
    int edges;
    int plane;
    int hidden;
    int weights_per_instance;
    int units_per_instance;
    float width;
    int is_quantum;
};

__device__ inline const float* weights_of(const Network& network, int instance) {
    return network.weights + (u64)instance * network.weights_per_instance;
}

__device__ inline float output_weight(const Network& network, const float* weights, int site, int number) {
    return weights[(network.hidden + 1) * network.plane + site * network.hidden + number];
}

// Returns the sum of values times their parents' spins, over the edges from `first` to `last`.
__device__ inline float weighted_spins(
    const Network& network, const float* values, const u32* spins, int first, int last) {
    float total = 0;
#pragma unroll 4
    for (int edge = first; edge < last; edge++) total += values[edge] * spin_in(spins[network.parent[edge]]);
    return total;
}

__device__ inline float squashed(float input) {
    return input * rsqrtf(input * input + 1 / (HIDDEN_GAIN * HIDDEN_GAIN));
}

__device__ inline float slope_of_squashed(float output) {
    float flatness = fabsf(1 - output * output);
    return flatness * sqrtf(flatness) * HIDDEN_GAIN;
}

__device__ inline float logit_of(const Network& network, float input) {
    float reduced = input / network.width;
    return 2 * (network.is_quantum ? asinhf(reduced) : reduced);
}

__device__ inline float slope_of_logit(const Network& network, float input) {
    float reduced = input / network.width;
    return 2 / network.width * (network.is_quantum ? rsqrtf(reduced * reduced + 1) : 1);
}

__device__ inline float log_sigmoid(float logit) { return fminf(logit, 0) - log1pf(expf(-fabsf(logit))); }
