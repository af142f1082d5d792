"""Exact answers: `protocol=exact`, and the reference energies of reports."""
