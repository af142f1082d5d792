"""Markov chains and populations of them, which the baselines, the teaching and the cross-checks share."""
