"""Plain twins of the search's kernels, on dense symmetric matrices J with H = -s.J.s / 2."""

import numpy as np
import scipy.sparse as sp

from lit_anneal.kernels.primitives.sparse import rows_of


def as_graph(matrix):
    return rows_of(sp.csr_array(matrix))


def as_matrix(graph):
    n = len(graph.start) - 1
    return sp.csr_array((graph.value, graph.neighbour, graph.start), (n, n)).toarray()


def energy(matrix, spins):
    return -((spins @ matrix) * spins).sum(-1) / 2


def remove(matrix, site):
    """The bonds that are left once the site takes its best value, or None if those are not pairwise."""
    row, rest = matrix[site].copy(), matrix.copy()
    rest[site] = rest[:, site] = 0
    others, master = np.flatnonzero(row), np.abs(row).argmax()
    if np.abs(row[master]) >= np.abs(np.delete(row, master)).sum():
        passed = np.sign(row[master]) * row * (np.arange(len(row)) != master)
        rest[master] += passed
        rest[:, master] += passed
    elif len(others) == 3:
        corners = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]])
        rest[np.ix_(others, others)] += (
            (corners.T * np.abs(corners @ row[others])) @ corners / 4 * (1 - np.eye(3))
        )
    else:
        return None
    return rest


def blocks(matrix, parents):
    agree = (parents[:, :, None] * parents[:, None, :] == np.outer(parents[0], parents[0])).all(0)
    return sp.csgraph.connected_components((matrix != 0) & agree)[1]


def contract(matrix, base, block):
    members = np.eye(block.max() + 1)[block] * base[:, None]
    return members.T @ matrix @ members * (1 - np.eye(block.max() + 1))


def sweep(matrix, spins, temperatures, order, random):
    """Metropolis on runs [k, n], with a temperature for each site."""
    for site in order:
        cost = 2 * spins[:, site] * (spins @ matrix[site])
        spins[cost < temperatures[site] * random.exponential(size=len(spins)), site] *= -1
