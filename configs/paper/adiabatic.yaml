# The uniform chain on which the paper shows adiabaticity.
problem: {kind: chain, size: 20, couplings: ferro}
model: {kind: tensor1d, hidden: 20, share_weights: true}
anneal: {temperature: 2, field: 2, n_warmup: 1000, n_annealing: 1024, n_train: 5}
train: {samples: 50, lr: 1.0e-3}
eval: {samples: 1000000}
baseline: {runs: 25, slices: 20, slice_temperature: 1, final: 1.0e-8}
per_protocol:
  sqa: {anneal: {n_warmup: 0}} # its pre-anneal is its warm-up
