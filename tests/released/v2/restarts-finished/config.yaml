protocol: "vca"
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
  instances: 2
  couplings: null
  dim: 2
  periodic: false
  alpha: 0.5
  hide_planted: true
  field: 0.0
  random_field: 0.2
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
  kind: "frontier"
  hidden: 40
  layers: null
  share_weights: false
  parents: 48
  backend: "auto"
anneal:
  temperature: 0.6956320756705235
  field: 0.0
  n_warmup: 4
  n_annealing: 1
  n_train: 4
  schedule: "linear"
  final_ratio: 0.01
  knots: []
  scales: null
  soften: false
  final_temperature: null
  measure_at: []
  restarts: 2
  time_limit: null
train:
  samples: 128
  lr: 0.02
  estimator: "subtree"
  steps_per_batch: 1
eval:
  samples: 64
baseline:
  runs: null
  slices: 20
  slice_temperature: null
  final: null
checkpoint:
  every_seconds: 60.0
log:
  rows: 50
  progress: false
wandb:
  mode: "disabled"
  project: null
  entity: null
  group: null
  name: null
  tags: []
