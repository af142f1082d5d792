"""Vectors, threads, random numbers and elementary functions, from which every kernel is built."""
