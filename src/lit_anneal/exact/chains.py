"""Exact results for open Ising chains without longitudinal fields."""

import numpy as np


def free_energy(couplings: np.ndarray, temperature: float) -> float:
    """Returns the exact free energy.

    The transfer matrices of the bonds commute, so Z = 2 prod 2 cosh(J / T).
    """
    reduced = np.asarray(couplings) / temperature
    return float(-temperature * (np.log(2) + np.logaddexp(reduced, -reduced).sum()))


def quantum_levels(couplings: np.ndarray, field: float) -> tuple[float, float, float]:
    """Returns the ground energy in a transverse field, the gap, and the gap to states of the same parity.

    The chain maps to free fermions whose energies are twice the singular values of a bidiagonal
    matrix. One fermion flips the parity, so a symmetric anneal feels the two-fermion gap.
    """
    modes = np.linalg.svd(field * np.eye(len(couplings) + 1) + np.diag(couplings, 1), compute_uv=False)
    return float(-modes.sum()), float(2 * modes[-1]), float(2 * modes[-2:].sum())
