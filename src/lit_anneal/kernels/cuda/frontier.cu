// The frontier's passes: sampling or scoring, the sums over regions, and the ratios of a transverse field.
#include "network.cuh"

constexpr float MOST_LOG_RATIO = 60.0f;  // a sample this unlikely is never drawn; the cap only rules out inf

// Says what a forward pass leaves behind. It skips `tape` and `site_terms` if they are null.
struct Pass {
    u32* spins;         // [unit, n + 1]
    double* energy;     // [unit, 32]
    double* log_prob;   // [unit, 32]
    double* cost;       // [unit, 32] H + T ln p
    float* tape;        // [unit, n, 1 + 2 hidden, 32] d ln p by the site's input, its units' inputs and their weights
    float* site_terms;  // [unit, n, 2, 32] each site's part of H and of ln p
};

// Returns a site's input. The outputs of its hidden units go to the end of its `tape`, unless that is null.
__device__ inline float site_input(
    const Network& network, const float* weights, const u32* spins, int site, float* tape) {
    int first = network.start[site];
    int last = network.start[site + 1];
    float input = weighted_spins(network, weights, spins, first, last);
    for (int number = 0; number < network.hidden; number++) {
        float output = squashed(weighted_spins(network, weights + (number + 1) * network.plane, spins, first, last));
        if (tape) tape[(1 + network.hidden + number) * LANES] = output;
        input += output * output_weight(network, weights, site, number);
    }
    return input;
}

// Completes a site's tape, given the derivative of ln p by its input.
__device__ inline void write_tape(const Network& network, const float* weights, int site, float score, float* tape) {
    tape[0] = score;
    for (int number = 0; number < network.hidden; number++) {
        float* output = tape + (1 + network.hidden + number) * LANES;
        tape[(1 + number) * LANES] = score * slope_of_squashed(*output) * output_weight(network, weights, site, number);
        *output *= score;
    }
}

// Draws a unit's spins, or scores them if they are given. A block has a unit.
//
// No site reads another of its own level. `sharing` [n] says how many neighbouring samples, a power of two,
// draw the same random number at each site; it is null if none do.
extern "C" __global__ void forward(
    Network network, Pass pass, Noise noise, const int* level_start, int levels, const int* sharing,
    u32 first_sample, int is_given, int in_shared, double temperature) {
    u64 unit = blockIdx.x;
    int n = network.n;
    int instance = unit / network.units_per_instance;
    u32 sample = unit % network.units_per_instance * LANES + lane();
    const float* weights = weights_of(network, instance);
    const float* couplings = network.couplings + (u64)instance * network.edges;
    u32* stored = pass.spins + unit * (n + 1);
    u32* spins = in_shared ? shared_spins() : stored;
    Stream stream(noise, 0, instance);
    if (is_given) copy_words(spins, stored, n);
    if (threadIdx.x == 0) spins[n] = 0xffffffffu;
    __syncthreads();
    double energy = 0;
    double log_prob = 0;
    for (int level = 0; level < levels; level++) {
        for (int site = level_start[level] + warp(); site < level_start[level + 1]; site += warps()) {
            float* tape = pass.tape ? pass.tape + (unit * n + site) * (1 + 2 * network.hidden) * LANES + lane() : nullptr;
            float input = site_input(network, weights, spins, site, tape);
            float logit = logit_of(network, input);
            float rare_chance = 1 / (1 + expf(fabsf(logit)));
            float spin;
            if (is_given) {
                spin = spin_in(spins[site]);
            } else {
                u32 leader = sharing ? sample & ~(sharing[site] - 1) : sample;
                bool is_rare = uniform(stream.word(stream.sample_word(first_sample + leader), site)) < rare_chance;
                u32 word = lanes_where((logit > 0) != is_rare);
                if (lane() == 0) spins[site] = word;
                spin = spin_in(word);
            }
            float site_log_prob = log_sigmoid(spin * logit);
            float site_energy =
                -spin * weighted_spins(network, couplings, spins, network.start[site], network.coupled_end[site]);
            log_prob += site_log_prob;
            energy += site_energy;
            float other_chance = spin * logit < 0 ? 1 - rare_chance : rare_chance;
            if (tape) write_tape(network, weights, site, spin * other_chance * slope_of_logit(network, input), tape);
            if (pass.site_terms) {
                float* terms = pass.site_terms + (unit * n + site) * 2 * LANES + lane();
                terms[0] = site_energy;
                terms[LANES] = site_log_prob;
            }
        }
        __syncthreads();
    }
    copy_words(stored, spins, n + 1);
    energy = sum_over_warps(energy);
    log_prob = sum_over_warps(log_prob);
    if (warp() > 0) return;
    pass.energy[unit * LANES + lane()] = energy;
    pass.log_prob[unit * LANES + lane()] = log_prob;
    pass.cost[unit * LANES + lane()] = energy + temperature * log_prob;
}

// Sums H + T ln p over the sites of each region, as `costs` [instance, region, sample]. A block has a unit.
//
// With `outer` [regions], each cost includes the regions inside. `energies` is the same for H alone, or null.
extern "C" __global__ void region_sums(
    const float* site_terms, const int* by_region, const int* region_start, const int* outer, int regions, int n,
    int units_per_instance, double temperature, double* costs, double* energies) {
    u64 unit = blockIdx.x;
    u64 samples = (u64)units_per_instance * LANES;
    u64 own = unit / units_per_instance * regions * samples + unit % units_per_instance * LANES + lane();
    for (int region = warp(); region < regions; region += warps()) {
        double energy = 0;
        double log_prob = 0;
        for (int place = region_start[region]; place < region_start[region + 1]; place++) {
            const float* terms = site_terms + (unit * n + by_region[place]) * 2 * LANES + lane();
            energy += terms[0];
            log_prob += terms[LANES];
        }
        costs[own + region * samples] = energy + temperature * log_prob;
        if (energies) energies[own + region * samples] = energy;
    }
    __syncthreads();
    if (!outer || warp() > 0) return;
    for (int region = regions - 1; region > 0; region--) {
        costs[own + outer[region] * samples] += costs[own + region * samples];
    }
}

// A site's sums are its own weighted parents, ln of its conditional, and its hidden units' inputs.
constexpr int DIRECT = 0;
constexpr int LOG_CONDITIONAL = 1;
constexpr int UNIT_INPUTS = 2;

// Returns a site's input from its `sums`, with `moved` times the weights of an `edge` added to them.
__device__ inline float moved_input(
    const Network& network, const float* weights, const float* sums, int site, int edge, float moved) {
    float input = sums[DIRECT * LANES] + (moved ? moved * weights[edge] : 0);
    for (int number = 0; number < network.hidden; number++) {
        float unit_input = sums[(UNIT_INPUTS + number) * LANES];
        if (moved) unit_input += moved * weights[(number + 1) * network.plane + edge];
        input += squashed(unit_input) * output_weight(network, weights, site, number);
    }
    return input;
}

// Works out ln p(s with site i flipped) - ln p(s), which is a change in its own conditional and its children's.
//
// A block has a unit. `sums` [unit, n, 2 + hidden, 32] is scratch, and `by_parent` lists the edges that read
// each site. It writes `log_ratios` [unit, n, 32] unless that is null. With `fields` [n], it writes their part of
// the local energy to `transverse` [unit, 32], and adds that to the `cost`.
extern "C" __global__ void flip_ratios(
    Network network, const u32* spins, const int* child, const int* by_parent, const int* parent_start, float* sums,
    float* log_ratios, const float* fields, double* transverse, double* cost) {
    u64 unit = blockIdx.x;
    int n = network.n;
    const float* weights = weights_of(network, unit / network.units_per_instance);
    u64 stride = (UNIT_INPUTS + network.hidden) * LANES;
    spins += unit * (n + 1);
    sums += unit * n * stride + lane();
    for (int site = warp(); site < n; site += warps()) {
        float* own = sums + site * stride;
        int first = network.start[site];
        int last = network.start[site + 1];
        own[DIRECT * LANES] = weighted_spins(network, weights, spins, first, last);
        for (int number = 0; number < network.hidden; number++) {
            const float* plane = weights + (number + 1) * network.plane;
            own[(UNIT_INPUTS + number) * LANES] = weighted_spins(network, plane, spins, first, last);
        }
        float logit = logit_of(network, moved_input(network, weights, own, site, 0, 0));
        own[LOG_CONDITIONAL * LANES] = log_sigmoid(spin_in(spins[site]) * logit);
    }
    __syncthreads();
    double energy = 0;
    for (int site = warp(); site < n; site += warps()) {
        float spin = spin_in(spins[site]);
        float log_ratio = -spin * logit_of(network, moved_input(network, weights, sums + site * stride, site, 0, 0));
        for (int place = parent_start[site]; place < parent_start[site + 1]; place++) {
            int edge = by_parent[place];
            int reader = child[edge];
            const float* own = sums + reader * stride;
            float logit = logit_of(network, moved_input(network, weights, own, reader, edge, -2 * spin));
            log_ratio += log_sigmoid(spin_in(spins[reader]) * logit) - own[LOG_CONDITIONAL * LANES];
        }
        if (log_ratios) log_ratios[(unit * n + site) * LANES + lane()] = log_ratio;
        if (fields) energy -= fields[site] * expf(fminf(log_ratio, MOST_LOG_RATIO) / 2);
    }
    if (!fields) return;
    energy = sum_over_warps(energy);
    if (warp() > 0) return;
    transverse[unit * LANES + lane()] = energy;
    cost[unit * LANES + lane()] += energy;
}
