"""Ising problems: the type, constructors, generators and exact references. Only `data` imports torch."""
