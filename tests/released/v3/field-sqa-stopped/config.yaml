protocol: "sqa"
seed: 0
threads: 1
rank_timeout: 60.0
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
  order: 3
  density: null
  states: null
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
  task: null
  max_size: null
  probability: 0.15
  cliques: null
  clique_size: null
model:
  kind: "auto"
  args: {}
  init_from: null
  hidden: 40
  layers: null
  share_weights: false
  parents: null
  units: null
  entries: null
  symmetric: null
  backend: "auto"
anneal:
  temperature: 0.0
  field: 1.2709651138094398
  n_warmup: 4
  n_annealing: 200
  n_train: 4
  schedule: "linear"
  final_ratio: 0.01
  knots: []
  scales: null
  soften: false
  final_temperature: null
  final_field: 0.7
  site_fields: null
  measure_at: []
  restarts: 1
  time_limit: null
  target: null
  share_limit: true
train:
  samples: null
  lr: null
  optimizer: "adam"
  optimizer_args: {}
  scheduler: null
  scheduler_args: {}
  estimator: null
  steps_per_batch: 1
eval:
  samples: 64
baseline:
  runs: 16
  slices: 8
  slice_temperature: 4.2365503793647985
  final: 8.473100758729598e-09
population:
  teach: null
  count: null
  members: null
  sweeps: null
search:
  exact: null
elimination:
  memory: 4.0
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
