protocol: "sa"
seed: 0
threads: 1
out: null
resume: null
callbacks: []
trainer: {}
problem:
  kind: "ea"
  size: 3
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
  columns: null
model:
  kind: "auto"
  hidden: 40
  layers: null
  share_weights: false
  parents: null
  backend: "auto"
anneal:
  temperature: 1.2
  field: 0.0
  n_warmup: 100
  n_annealing: 60
  n_train: 5
  schedule: "linear"
  final_ratio: 0.01
  knots: []
  scales: null
  soften: false
  final_temperature: 0.7
  measure_at:
  - 1.2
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
  runs: 16
  slices: 20
  slice_temperature: null
  final: 8.338275933370814e-09
checkpoint:
  every_seconds: 60.0
log:
  rows: 20
  progress: false
wandb:
  mode: "disabled"
  project: null
  entity: null
  group: null
  name: null
  tags: []
