"""Estimates at a temperature or in a transverse field, from any sampler, and the checks on them."""
