"""Exact answers for constrained problems, by methods that share nothing with the package."""

import numpy as np

from lit_anneal import Problem


def log_z_by_transfer(problem: Problem, side: int, temperature: float, ups: int) -> float:
    """Sums an open square lattice's states with so many spins up, one site at a time.

    The table holds the weight of each state of the latest `side` spins, for each count so far.
    """
    couplings = problem.matrix.toarray() / temperature
    fields = problem.fields / temperature
    rows = np.arange(2**side)
    table = np.zeros((2**side, ups + 1))
    table[0, 0] = 1
    log_z = -problem.offset / temperature
    for site in range(side * side):
        column = site % side
        local = np.full(2**side, fields[site])
        if site >= side:
            local += couplings[site, site - side] * (2 * (rows >> column & 1) - 1)
        if column:
            local += couplings[site, site - 1] * (2 * (rows >> (column - 1) & 1) - 1)
        down, up = (
            (table * np.exp(spin * local)[:, None]).reshape(-1, 2, 2**column, ups + 1) for spin in (-1, 1)
        )
        raised = np.pad(up.sum(1)[..., :-1], ((0, 0), (0, 0), (1, 0)))
        table = np.stack([down.sum(1), raised], 1).reshape(2**side, ups + 1)
        log_z += np.log(table.max())
        table /= table.max()
    return float(log_z + np.log(table[:, ups].sum()))


def shortest_tour(distance: np.ndarray) -> float:
    """Returns the length of the shortest closed tour, by Held and Karp's recursion over subsets."""
    others = len(distance) - 1
    subsets = np.arange(2**others)
    sizes = sum(subsets >> city & 1 for city in range(others))
    lengths = np.full((2**others, others), np.inf)
    lengths[2 ** np.arange(others), np.arange(others)] = distance[-1, :-1]
    for size in range(2, others + 1):
        layer = subsets[sizes == size]
        for last in range(others):
            ending = layer[layer >> last & 1 == 1]
            lengths[ending, last] = (lengths[ending ^ (1 << last)] + distance[:-1, last]).min(1)
    return float((lengths[-1] + distance[:-1, -1]).min())
