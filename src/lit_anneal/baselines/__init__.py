"""Simulated annealing and simulated quantum annealing in Numba. Nothing here imports torch."""
