"""Splits some numbers into two sets with equal sums, as a model of your own that the search solves."""

import numpy as np

import lit_anneal

numbers = np.random.default_rng(1).integers(1, 1000, 40)
# The energy is the squared difference of the two sums. A spin says which set its number is in.
couplings = -2.0 * np.outer(numbers, numbers) * (1 - np.eye(len(numbers)))
problem = lit_anneal.from_couplings(couplings, offset=float(numbers @ numbers))
sides = np.array(lit_anneal.solve(problem, protocol="search", time_limit=1).instances[0].best_state)
print("the two sums are", numbers[sides > 0].sum(), "and", numbers[sides < 0].sum())
