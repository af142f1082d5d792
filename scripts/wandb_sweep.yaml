# wandb sweep scripts/wandb_sweep.yaml, then run the `wandb agent` command that it prints.
program: train.py
method: grid
metric: {name: typical_residual_per_site, goal: minimize}
command: ["${env}", "${interpreter}", "${program}", "config=paper/ea10", "eval.samples=1e4", "${args_no_hyphens}"]
parameters:
  protocol: {values: [vca, sa, sqa]}
  anneal.n_annealing: {values: [16, 64, 256, 1024]}
  problem.seed: {values: [1, 2, 3]}
