"""Checks every CUDA kernel against its plain twin on the CPU."""
