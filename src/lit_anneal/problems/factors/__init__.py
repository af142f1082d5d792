"""Energies that are sums of terms on a few variables each."""
