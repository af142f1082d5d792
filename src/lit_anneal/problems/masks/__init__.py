"""Constraints that a sampler can keep exactly, by masking the values of one variable after another."""
