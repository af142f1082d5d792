"""What an engine sees of its run: the supervisor, folder, checkpoints, signals, W&B and result."""
