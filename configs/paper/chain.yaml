# Random Ising chains. The paper also uses 64 and 128 spins, and problem.couplings=pm1.
problem: {kind: chain, size: 32, couplings: uniform}
model: {kind: tensor1d, hidden: 40}
anneal: {temperature: 1, field: 2, n_warmup: 1000, n_annealing: 1024, n_train: 5}
train: {samples: 50, lr: 5.0e-4}
eval: {samples: 1000000}
baseline: {runs: 25, slices: 20, slice_temperature: 1, final: 1.0e-8}
per_protocol:
  sqa: {anneal: {n_warmup: 0}} # its pre-anneal is its warm-up
