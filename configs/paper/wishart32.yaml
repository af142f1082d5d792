# The Wishart planted ensemble. The paper also uses problem.alpha=0.25.
problem: {kind: wishart, size: 32, alpha: 0.5}
model: {kind: dilated, hidden: 20}
anneal: {temperature: 1, field: 1, n_warmup: 1000, n_annealing: 1024, n_train: 5}
train: {samples: 50, lr: 1.0e-4}
eval: {samples: 1000000}
baseline: {runs: 50, slices: 100, slice_temperature: 1, final: 1.0e-8}
per_protocol:
  sqa: {anneal: {n_warmup: 0}} # its pre-anneal is its warm-up
