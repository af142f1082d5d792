"""Ising problems: the type, constructors, generators and exact references."""
