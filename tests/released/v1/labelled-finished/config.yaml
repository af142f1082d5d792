protocol: "sa"
seed: 0
threads: null
out: null
resume: null
callbacks: []
trainer: {}
problem:
  kind: "ea"
  size: 10
  seed: 1
  instances: 1
  couplings: null
  dim: 2
  periodic: false
  alpha: 0.5
  hide_planted: true
  field: 0.0
  random_field: 0.0
  path: null
  format: null
  sense: null
  best_known: null
  vartype: null
  duplicates: null
  decimal: null
  header: null
  encoding: null
model:
  kind: "auto"
  hidden: 40
  layers: null
  share_weights: false
  parents: null
  backend: "auto"
anneal:
  temperature: 0.6093028803476971
  field: 0.0
  n_warmup: 100
  n_annealing: 5
  n_train: 5
  schedule: "linear"
  final_ratio: 0.01
  knots: []
  restarts: 1
  time_limit: null
train:
  samples: null
  lr: null
  estimator: null
  steps_per_batch: null
eval:
  samples: 1024
baseline:
  runs: 32
  slices: 20
  slice_temperature: null
  final: 6.770032003863301e-09
checkpoint:
  every_seconds: 60.0
log:
  rows: 20
  progress: false
wandb:
  mode: "disabled"
  project: "lit_anneal"
  entity: null
  group: null
  name: null
  tags: []
