"""Hamiltonians as lists of Pauli strings, and their matrices by Kronecker products."""

import functools
import itertools

import numpy as np
from helpers import states

# The value -1 comes first, as in `states`.
MATRICES = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, 1j], [-1j, 0]]),
    "Z": np.diag([-1, 1]),
}


def matrix(terms, n):
    total = np.zeros((2**n, 2**n), complex)
    for letters, spins, weight in terms:
        by_spin = dict(zip(spins, letters))
        total += weight * functools.reduce(np.kron, [MATRICES[by_spin.get(spin, "I")] for spin in range(n)])
    return total


def lowest(terms, n, ups=None):
    """Returns the ground energy and state, among all states or those with so many spins up."""
    is_in = np.full(2**n, True) if ups is None else (states(n) > 0).sum(1) == ups
    levels, vectors = np.linalg.eigh(matrix(terms, n)[is_in][:, is_in])
    vector = np.zeros(2**n, complex)
    vector[is_in] = vectors[:, 0]
    return levels[0], vector


def mean(terms, vector):
    return np.vdot(vector, matrix(terms, len(vector).bit_length() - 1) @ vector).real


def renyi(vector, first_spins):
    return -np.log((np.linalg.svd(vector.reshape(2**first_spins, -1))[1] ** 4).sum())


def xxz(bonds, across=1.0, along=1.0):
    return [(pair, bond, w) for bond in bonds for pair, w in (("XX", across), ("YY", across), ("ZZ", along))]


def ring(n, step=1):
    return [(site, (site + step) % n) for site in range(n)]


def on_each(letter, n, weight):
    return [(letter, (site,), weight) for site in range(n)]


def random_terms(n, seed, count=14, most=4):
    random = np.random.default_rng(seed)
    terms = on_each("I", n, 0.1)
    for size in random.integers(1, most + 1, count):
        letters = "".join(random.choice([*"XYZ"], size))
        terms.append((letters, tuple(random.choice(n, size, replace=False).tolist()), random.normal()))
    return terms


def pairs(n):
    return list(itertools.combinations(range(n), 2))
