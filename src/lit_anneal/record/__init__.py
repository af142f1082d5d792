"""What a run leaves behind: its folder, checkpoints, result and W&B log."""
