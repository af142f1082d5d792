"""Errors, text, files, cores and signals: what every layer needs, and what knows nothing of annealing."""
