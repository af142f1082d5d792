"""Reference ground energies. They go into reports and never reach a solver."""

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from ..problems.energy import Lattice
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem
from ..problems.states import all_states
from ..record.reference import Ground
from ..util.imports import loading

MAX_ENUMERATED = 24
MAX_MATCHED = 10**6
_MOST_TRIED_STATES = 10_000  # of any other energy, whose cost is unknown
_MATCHED_RANGE = 1e3  # of the couplings; PyMatching rounds them to 24 bits of the largest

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


def _by_enumeration(energy: Pairwise) -> float:
    """Pairs every state of one half of the spins with every state of the other."""
    half = energy.n // 2
    matrix = energy.matrix.toarray()
    left = np.pad(all_states(half), ((0, 0), (0, energy.n - half)))
    right = np.pad(all_states(energy.n - half), ((0, 0), (half, 0)))
    right_energy = energy(right)
    cross = matrix @ right.T
    candidates = []
    for block in np.array_split(left, max(1, len(left) // 256)):
        energies = energy(block)[:, None] + right_energy - block @ cross
        row, column = np.unravel_index(energies.argmin(), energies.shape)
        candidates.append(block[row] + right[column])
    return float(energy(np.array(candidates)).min())


def _of_chain(energy: Pairwise) -> float | None:
    distance = energy.edges[1] - energy.edges[0]
    strength = np.abs(energy.couplings)
    if not ((distance == 1) | (distance == energy.n - 1)).all():
        return None
    frustrated_ring = len(strength) == energy.n and np.prod(np.sign(energy.couplings)) < 0
    return float(energy.offset - strength.sum() + (2 * strength.min() if frustrated_ring else 0))


def _by_matching(energy: Pairwise, lattice: Lattice) -> float:
    """Returns a planar lattice's ground energy.

    Broken bonds form the lightest set of paths that pair up the frustrated plaquettes.
    """
    with loading():
        import pymatching

    rows, columns, _ = lattice
    site = np.arange(energy.n).reshape(rows, columns)
    first = np.concatenate([site[:, :-1].ravel(), site[:-1].ravel()])
    second = np.concatenate([site[:, 1:].ravel(), site[1:].ravel()])
    couplings = energy.matrix[first, second]
    across = np.arange(rows * (columns - 1)).reshape(rows, -1)
    down = across.size + np.arange((rows - 1) * columns).reshape(-1, columns)
    sides = np.stack([across[:-1], across[1:], down[:, :-1], down[:, 1:]], -1).reshape(-1, 4)
    plaquette = np.repeat(np.arange(len(sides)), 4)
    touches = sp.csc_matrix((np.ones(sides.size, np.uint8), (plaquette, sides.ravel())))
    strength = np.abs(couplings)
    matching = pymatching.Matching.from_check_matrix(
        touches, weights=strength / energy.scale, merge_strategy="smallest-weight"
    )
    broken = matching.decode((couplings[sides] < 0).sum(1) % 2)
    return float(energy.offset - strength.sum() + 2 * strength[broken == 1].sum())


def exact_ground(problem: Problem) -> Ground | None:
    """Returns the ground energy, where the problem's structure or size gives it cheaply."""
    energy = problem.hamiltonian
    if problem.constraints:
        return None
    if problem.mask or not isinstance(energy, Pairwise):
        is_small = problem.space.has_at_most(_MOST_TRIED_STATES)
        least = float(energy(problem.space.all()).min()) if is_small else np.inf
        return Ground(least, "enumeration") if least < np.inf else None
    if not energy.couplings.any():
        return Ground(energy.offset - energy.reach, "closed form")
    if not energy.fields.any():
        if (lowest := _of_chain(energy)) is not None:
            return Ground(lowest, "closed form")
        can_match = energy.n <= MAX_MATCHED and find_spec("pymatching")
        if can_match and energy.lattice and not energy.lattice.periodic:
            strength = np.abs(energy.softened.couplings)
            if strength.max() <= _MATCHED_RANGE * np.quantile(strength[strength > 0], 0.1):
                return Ground(_by_matching(energy.softened, energy.lattice), "planar matching")
    return Ground(_by_enumeration(energy), "enumeration") if energy.n <= MAX_ENUMERATED else None
