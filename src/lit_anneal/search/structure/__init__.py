"""Constraints in the search: finding them in a plain problem, and annealing within them."""
