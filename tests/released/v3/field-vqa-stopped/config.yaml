protocol: "vqa"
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
  kind: "frontier"
  args: {}
  init_from: null
  hidden: 40
  layers: null
  share_weights: false
  parents: 9
  units: 1
  entries: null
  symmetric: false
  backend: "auto"
anneal:
  temperature: 0.0
  field: 1.2709651138094398
  n_warmup: 4
  n_annealing: 25
  n_train: 4
  schedule: "linear"
  final_ratio: 0.01
  knots: []
  scales: null
  soften: false
  final_temperature: null
  final_field: 0.7
  site_fields: null
  measure_at:
  - 1.2
  restarts: 1
  time_limit: null
  target: null
  share_limit: true
train:
  samples: 64
  lr: 0.005
  optimizer: "adam"
  optimizer_args: {}
  scheduler: null
  scheduler_args: {}
  estimator: "score"
  steps_per_batch: 1
eval:
  samples: 64
baseline:
  runs: null
  slices: null
  slice_temperature: null
  final: null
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
  rows: 50
  progress: false
wandb:
  mode: "disabled"
  project: null
  entity: null
  group: null
  name: null
  tags: []
