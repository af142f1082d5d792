"""The couplings of `problem.kind=ea` and `chain`."""

from collections.abc import Callable

import numpy as np

from ..config.schema import ProblemConfig
from ..util.errors import require
from .lattices import Crystal, geometry_of
from .pairwise.energy import Terms

DrawCouplings = Callable[[tuple[int, ...]], np.ndarray]


def crystal_of(config: ProblemConfig) -> Crystal:
    if config.kind == "chain":
        return Crystal("square", (config.size,), config.periodic)
    return Crystal(config.lattice, tuple(config.sides or [config.size] * config.dim), config.periodic)


def count_bonds(config: ProblemConfig) -> int:
    """Returns an upper bound."""
    crystal = crystal_of(config)
    if config.decay is not None:
        return crystal.n * (crystal.n - 1) // 2
    per_cell = crystal.bonds_per_cell(0) + (crystal.bonds_per_cell(1) if config.j2 else 0)
    return crystal.n // len(crystal.cell.basis) * per_cell


def _shell(crystal: Crystal, shell: int, draw: DrawCouplings) -> Terms:
    first, second, is_whole = crystal.bonds(shell)
    is_kept = is_whole & (first != second)
    return first[is_kept], second[is_kept], draw(first.shape)[is_kept]


def _require_room(crystal: Crystal, shells: range) -> None:
    """Refuses a periodic lattice in which two bonds join the same sites, or one a site to itself."""
    if not crystal.periodic or min(crystal.sides) > 4:
        return
    pairs = np.sort(np.hstack([np.reshape(crystal.bonds(shell)[:2], (2, -1)) for shell in shells]), 0)
    require(
        np.unique(pairs, axis=1).shape == pairs.shape and (pairs[0] != pairs[1]).all(),
        f"a periodic {crystal.name} lattice of {' x '.join(map(str, crystal.sides))} cells is too small "
        "for its bonds, which would meet each other around it; make it larger, or open",
    )


def _power_law(crystal: Crystal, exponent: float, draw: DrawCouplings) -> Terms:
    first, second = np.triu_indices(crystal.n, 1)
    geometry = geometry_of(crystal)
    distances = np.concatenate([geometry.distances_from(np.array([k]))[0, k + 1 :] for k in range(crystal.n)])
    return first, second, draw(first.shape) / distances**exponent


def lattice_terms(config: ProblemConfig, draw: DrawCouplings, draw_second: DrawCouplings) -> Terms:
    """Draws the couplings. Those of second neighbours come from a stream of their own, so the first stay."""
    crystal = crystal_of(config)
    if config.decay is not None:
        return _power_law(crystal, config.decay, draw)
    # The smallest square lattices have always been taken, with the bonds that meet added up.
    if crystal.name != "square" or config.sides or config.j2:
        _require_room(crystal, range(2 if config.j2 else 1))
    nearest = _shell(crystal, 0, draw)
    if not config.j2:
        return nearest
    second = _shell(crystal, 1, lambda shape: config.j2 * draw_second(shape))
    starts, ends, values = map(np.concatenate, zip(nearest, second))
    return starts, ends, values
