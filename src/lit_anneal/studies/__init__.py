"""Many runs at once: sweeps, their statistics and figures, the paper's experiments, and benchmarks."""
