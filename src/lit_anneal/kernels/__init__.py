"""Numba CPU kernels: arrays in, arrays out. Only `bridge` imports torch."""
