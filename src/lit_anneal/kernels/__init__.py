"""Numba CPU kernels: arrays in, arrays out. Nothing here imports torch or knows of problems."""
