"""Exact partition functions of open square lattices."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lit_anneal.problems.problem import Problem


def by_kac_ward(problem: Problem, columns: int, temperature: float) -> float:
    """ln Z without fields, from the determinant that sums over the closed walks that never turn back."""
    tails, heads = np.concatenate([problem.edges, problem.edges[::-1]], 1)
    reduced = np.tile(problem.couplings, 2) / temperature
    count = len(tails)
    direction = (heads % columns - tails % columns) + 1j * (heads // columns - tails // columns)
    into, out_of = (
        sp.csr_array((np.ones(count), (np.arange(count), ends)), (count, problem.n))
        for ends in (heads, tails)
    )
    one, other = (into @ out_of.T).nonzero()
    one, other = one[heads[other] != tails[one]], other[heads[other] != tails[one]]
    steps = np.tanh(reduced[other]) * np.exp(0.5j * np.angle(direction[other] / direction[one]))
    walks = sp.csc_array(sp.eye_array(count) - sp.csc_array((steps, (one, other)), (count, count)))
    log_determinant = np.log(np.abs(splu(walks).U.diagonal())).sum()
    log_cosh = (np.logaddexp(reduced, -reduced) - np.log(2)).sum()
    return float(problem.n * np.log(2) + (log_cosh + log_determinant) / 2 - problem.offset / temperature)


def by_transfer(problem: Problem, columns: int, temperature: float) -> float:
    """ln Z with fields, adding one site at a time to the states of the last `columns` sites."""
    states = np.arange(2**columns)
    matrix = problem.matrix
    log_weights = np.where(states == 0, 0.0, -np.inf)
    for site in range(problem.n):
        above = 2 * (states >> (site % columns) & 1) - 1
        left = 2 * (states >> ((site - 1) % columns) & 1) - 1
        field = problem.fields[site] + above * (matrix[site, site - columns] if site >= columns else 0)
        field = (field + left * (matrix[site, site - 1] if site % columns else 0)) / temperature
        down, up = ((log_weights + sign * field).reshape(-1, 2, 1 << site % columns) for sign in (-1, 1))
        log_weights = np.stack([np.logaddexp.reduce(side, 1) for side in (down, up)], 1).ravel()
    return float(np.logaddexp.reduce(log_weights) - problem.offset / temperature)
