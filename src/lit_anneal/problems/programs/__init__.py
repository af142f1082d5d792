"""Constrained models, as mixed-integer quadratic programs."""
