"""Operators on spins: quantum Hamiltonians, drivers and observables."""
