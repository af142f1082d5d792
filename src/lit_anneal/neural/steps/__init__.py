"""The ways to take an optimiser step. `plain` defines it, and each faster one must agree with that."""
