"""Many runs at once: sweeps, their statistics and figures, and the paper's experiments."""
