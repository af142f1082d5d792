"""Which magnetisation a Hamiltonian's ground state has, where that is known beforehand."""

import numpy as np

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
