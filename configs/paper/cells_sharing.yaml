# Unshared against shared weights (model.share_weights=true), at the +-1 chain's critical point.
# Nothing is annealed: every step is a warm-up step, but the last.
protocol: vqa
problem: {kind: chain, size: 20, couplings: pm1}
model: {kind: tensor1d, hidden: 50}
anneal: {field: 1, n_warmup: 9999, n_annealing: 1, n_train: 1}
train: {samples: 50, lr: 5.0e-4}
