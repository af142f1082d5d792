# The 40 x 40 Edwards-Anderson model.
problem: {kind: ea, size: 40}
model: {kind: tensor2d, hidden: 40}
anneal: {temperature: 1, field: 1, n_warmup: 2000, n_annealing: 1024, n_train: 5}
train: {samples: 25, lr: 1.0e-4}
eval: {samples: 1000000}
baseline: {runs: 25, slices: 20, slice_temperature: 1, final: 1.0e-8}
per_protocol:
  sqa: {anneal: {n_warmup: 0}} # its pre-anneal is its warm-up
