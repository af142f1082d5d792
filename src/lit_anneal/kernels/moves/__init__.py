"""Annealing of bits x = 0, 1 by moves that keep one-hot groups, permutations and counts."""
