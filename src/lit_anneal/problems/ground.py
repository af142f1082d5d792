"""Reference ground energies. They go into reports and never reach a solver."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .lattice import Lattice, find_lattice
from .problem import Problem
from .softening import softened

MAX_ENUMERATED = 24
MAX_MATCHED = 10**6
_MATCHED_RANGE = 1e3  # of the couplings; PyMatching rounds them to 24 bits of the largest
_LEAST_DIGITS = 4  # a reference of -3.5 is taken for -3.500, not for anything up to -3.45
_PUBLISHED_ERROR = 1e-7  # per spin; the server's couplings had fewer digits than ours

# Ground energies per spin of the SK instances with N = 100, by seed, that Hibat-Allah et al.
# (arXiv:2101.10154) obtained from the spin-glass server.
PUBLISHED_SK100 = {
    1: -0.719129388865,
    2: -0.729412786288,
    3: -0.718830197411,
    5: -0.736267310350,
    6: -0.735044990350,
    7: -0.726080622596,
    8: -0.774802759061,
    9: -0.720774893420,
    13: -0.718897843677,
    16: -0.745873892264,
    18: -0.714602885358,
    19: -0.746660512141,
    21: -0.722322051148,
    22: -0.735639010795,
    23: -0.734433841010,
    25: -0.711200096949,
    27: -0.719101372458,
    30: -0.738262782074,
    31: -0.751547811664,
    32: -0.722605054413,
    34: -0.736872080591,
    35: -0.756040515133,
    38: -0.728997955435,
    39: -0.789018987961,
    40: -0.759652627085,
}


class Ground(NamedTuple):
    energy: float
    source: str


def all_states(n: int) -> np.ndarray:
    """Every state of n spins, [2**n, n]; bit i of the row number is spin i."""
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1) * 2.0 - 1


def _by_enumeration(problem: Problem) -> float:
    """Pairs every state of one half of the spins with every state of the other."""
    half, matrix = problem.n // 2, problem.matrix.toarray()
    left = np.pad(all_states(half), ((0, 0), (0, problem.n - half)))
    right = np.pad(all_states(problem.n - half), ((0, 0), (half, 0)))
    right_energy, cross = problem.energy(right), matrix @ right.T
    candidates = []
    for block in np.array_split(left, max(1, len(left) // 256)):
        energies = problem.energy(block)[:, None] + right_energy - block @ cross
        row, column = np.unravel_index(energies.argmin(), energies.shape)
        candidates.append(block[row] + right[column])
    return float(problem.energy(np.array(candidates)).min())


def _of_chain(problem: Problem) -> float | None:
    distance, strength = problem.edges[1] - problem.edges[0], np.abs(problem.couplings)
    if not ((distance == 1) | (distance == problem.n - 1)).all():
        return None
    frustrated_ring = len(strength) == problem.n and np.prod(np.sign(problem.couplings)) < 0
    return float(problem.offset - strength.sum() + (2 * strength.min() if frustrated_ring else 0))


def _by_matching(problem: Problem, lattice: Lattice) -> float:
    """Broken bonds form the lightest set of paths that pair up the frustrated plaquettes."""
    import pymatching  # slow to import

    rows, columns, _ = lattice
    site = np.arange(problem.n).reshape(rows, columns)
    first = np.concatenate([site[:, :-1].ravel(), site[:-1].ravel()])
    second = np.concatenate([site[:, 1:].ravel(), site[1:].ravel()])
    couplings = problem.matrix[first, second]
    across = np.arange(rows * (columns - 1)).reshape(rows, -1)
    down = across.size + np.arange((rows - 1) * columns).reshape(-1, columns)
    sides = np.stack([across[:-1], across[1:], down[:, :-1], down[:, 1:]], -1).reshape(-1, 4)
    plaquette = np.repeat(np.arange(len(sides)), 4)
    touches = sp.csc_matrix((np.ones(sides.size, np.uint8), (plaquette, sides.ravel())))
    strength = np.abs(couplings)
    matching = pymatching.Matching.from_check_matrix(
        touches, weights=strength / problem.scale, merge_strategy="smallest-weight"
    )
    broken = matching.decode((couplings[sides] < 0).sum(1) % 2)
    return float(problem.offset - strength.sum() + 2 * strength[broken == 1].sum())


def exact_ground(problem: Problem) -> Ground | None:
    """The ground energy, where the problem's structure or size gives it cheaply."""
    if problem.constraints:
        return None
    if not problem.couplings.any():
        return Ground(float(problem.offset - np.abs(problem.fields).sum()), "closed form")
    if not problem.fields.any():
        if (energy := _of_chain(problem)) is not None:
            return Ground(energy, "closed form")
        lattice = find_lattice(problem)
        if lattice and not lattice.periodic and problem.n <= MAX_MATCHED:
            strength = np.abs(softened(problem).couplings)
            if strength.max() <= _MATCHED_RANGE * np.quantile(strength[strength > 0], 0.1):
                return Ground(_by_matching(softened(problem), lattice), "planar matching")
    return Ground(_by_enumeration(problem), "enumeration") if problem.n <= MAX_ENUMERATED else None


def hit_level(problem: Problem, ground: Ground) -> float:
    """The highest energy that counts as reaching the reference, given the digits that it was stated to."""
    slack = 0.0
    if ground.source == "published optimum":
        slack = _PUBLISHED_ERROR * problem.n
    elif ground.source == "problem.best_known" and not float(ground.energy).is_integer():
        stated = Decimal(repr(float(ground.energy)))
        last_place = min(int(stated.as_tuple().exponent), stated.adjusted() - _LEAST_DIGITS + 1)
        slack = 10.0**last_place / 2
    return ground.energy + slack + problem.rounding
