# The Sherrington-Kirkpatrick model.
problem: {kind: sk, size: 100}
model: {kind: dilated, hidden: 40}
anneal: {temperature: 2, field: 2, n_warmup: 2000, n_annealing: 1024, n_train: 5}
train: {samples: 50, lr: 1.0e-4}
eval: {samples: 1000000}
baseline: {runs: 50, slices: 100, slice_temperature: 1, final: 1.0e-8}
per_protocol:
  sqa: {anneal: {n_warmup: 0}} # its pre-anneal is its warm-up
