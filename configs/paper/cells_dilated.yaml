# Dilated against tensorized cells (model.kind=tensor1d model.layers=1 model.hidden=40), on SK at T = 1.
# Nothing is annealed: every step is a warm-up step, but the last.
protocol: vca
problem: {kind: sk, size: 20}
model: {kind: dilated, hidden: 20, layers: 4}
anneal: {temperature: 1, n_warmup: 9999, n_annealing: 1, n_train: 1}
train: {samples: 100, lr: 1.0e-4}
