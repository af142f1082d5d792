"""The pairwise energy, and what can be read off its couplings."""
