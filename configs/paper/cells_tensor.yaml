# Tensorized against vanilla cells (model.kind=vanilla1d), at the uniform chain's critical point.
# Nothing is annealed: every step is a warm-up step, but the last.
protocol: vqa
problem: {kind: chain, size: 100, couplings: ferro}
model: {kind: tensor1d, hidden: 50, share_weights: true}
anneal: {field: 1, n_warmup: 9999, n_annealing: 1, n_train: 1}
train: {samples: 50, lr: 1.0e-3}
