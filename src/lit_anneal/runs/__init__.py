"""A run from start to result: its folder, checkpoints, signals, log and W&B."""
