protocol: "search"
seed: 0
threads: 1
out: null
resume: null
callbacks: []
trainer: {}
problem:
  kind: "sk"
  size: 40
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
  temperature: null
  field: null
  n_warmup: null
  n_annealing: null
  n_train: null
  schedule: "linear"
  final_ratio: 0.01
  knots: []
  scales: null
  soften: null
  final_temperature: null
  measure_at: []
  restarts: null
  time_limit: null
train:
  samples: null
  lr: null
  estimator: null
  steps_per_batch: null
eval:
  samples: 1024
baseline:
  runs: null
  slices: 20
  slice_temperature: null
  final: null
checkpoint:
  every_seconds: 60.0
log:
  rows: 200
  progress: false
wandb:
  mode: "disabled"
  project: null
  entity: null
  group: null
  name: null
  tags: []
