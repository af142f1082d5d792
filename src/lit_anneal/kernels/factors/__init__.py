"""Kernels for sums of terms on a few variables each."""
