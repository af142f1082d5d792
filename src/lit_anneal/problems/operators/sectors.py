"""Which magnetisation a Hamiltonian's ground state has, where that is known beforehand."""

import numpy as np

from ...util.errors import require
from ..problem import Problem
from .operator import ROUNDING, Operator
from .signs import sign_rule


def has_balanced_ground_state(operator: Operator) -> bool:
    """Says whether a ground state is known to have as many spins up as down, or one fewer.

    That is so for XXZ models without fields: if every bond is isotropic, since each multiplet then has such a
    member; or if Marshall's sign is exact and no bond prefers parallel Z (Lieb and Mattis, 1962).
    """
    weights = {(flipped, signed): weight for flipped, signed, weight in operator.terms() if flipped or signed}
    pairs = {flipped or signed for flipped, signed in weights}
    is_xxz = all(len(pair) == 2 for pair in pairs) and all(
        not (flipped and signed) or flipped == signed for flipped, signed in weights
    )
    if not (pairs and is_xxz and operator.conserves_magnetisation):
        return False
    across = np.array([weights.get((pair, ()), 0.0) for pair in pairs])
    along = np.array([weights.get(((), pair), 0.0) for pair in pairs])
    if np.allclose(across, along, ROUNDING, 0):
        return True
    rule = sign_rule([operator])
    is_easy_plane = (abs(along) <= abs(across)).all()
    is_antiferromagnet = (across > 0).all() and (along >= 0).all() and 2 * rule.sites.sum() == operator.n
    return rule.is_exact and bool(is_easy_plane or is_antiferromagnet)


def require_sector_kept(problem: Problem, has_field: bool) -> None:
    """Refuses a mask that the terms which flip spins would break."""
    if not problem.mask:
        return
    require(not problem.space.has_dead_ends, "a rule does not go with a quantum Hamiltonian or a driver")
    require(
        problem.operator is None or problem.operator.conserves_magnetisation,
        f"{problem.name} does not conserve the magnetisation, so a composition is no sector of it",
    )
    require(
        not has_field or (problem.driver is not None and problem.driver.conserves_magnetisation),
        "the driver does not conserve the magnetisation, so it would break the composition; "
        "problem.driver=exchange keeps it",
    )
