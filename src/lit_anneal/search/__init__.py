"""The search: a classical method of exact reduction, many anneals and recombination. It needs no torch."""
