"""The order in which the frontier ansatz draws its spins."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ....kernels.frontier.ordering import FREE, MOST_DEGREE, QuotientGraph, eliminate
from ....util.progress import reached

_EXACT_SPINS = 5000  # beyond these, SuperLU's minimum degree can take a time that grows as their square
_STEPS_PER_REPORT = 20_000


def _by_superlu(graph: sp.csr_array) -> np.ndarray:
    # SuperLU is asked for its ordering alone: dropping every entry spares the factorisation.
    pattern = sp.csc_matrix((graph != 0) + 1e4 * sp.eye_array(graph.shape[0]))
    options = {"SymmetricMode": True}
    factors = spilu(pattern, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.argsort(-factors.perm_c)


def bounded_order(graph: sp.csr_array) -> np.ndarray:
    """Returns the core that is too dense to eliminate, and then the others in the reverse of their
    elimination.
    """
    n = graph.shape[0]
    degree = np.diff(graph.indptr).astype(np.int32)
    rings = np.arange(n + MOST_DEGREE + 2, dtype=np.int32)
    lists = (graph.indptr[:-1].astype(np.int64), degree.copy(), graph.indices.astype(np.int32))
    state = QuotientGraph(
        *lists, np.zeros(n, np.int8), degree, rings, rings.copy(), *np.full((3, n), -1, np.int32)
    )
    members = np.empty(0, np.int32)
    used = 0
    done = 0
    wanted = 0
    while done == wanted < n:
        wanted = min(n, done + _STEPS_PER_REPORT)
        if len(members) < (needed := used + (wanted - done) * MOST_DEGREE):
            members = np.concatenate([members[:used], np.empty(needed, np.int32)])
        done, used = eliminate(state, members, used, done, wanted)
        reached("ordering the spins", done / n)
    reached("ordering the spins", 1)
    core = np.flatnonzero(state.status == FREE)
    return np.concatenate([core[np.argsort(-degree[core], kind="stable")], state.order[:done][::-1]])


def sampling_order(strength: sp.csr_array) -> np.ndarray:
    """Hubs first, then the reverse of a minimum-degree elimination order of the rest."""
    n = strength.shape[0]
    degree = np.diff(strength.indptr)
    is_small = n <= _EXACT_SPINS
    is_hub = degree > (min(max(16, 10 * np.sqrt(n)), max(16, n / 2)) if is_small else MOST_DEGREE)
    hubs = np.flatnonzero(is_hub)
    rest = np.flatnonzero(~is_hub)
    hubs = hubs[np.argsort(-strength.power(2).sum(1)[hubs], kind="stable")]
    if not len(rest):
        return hubs
    return np.concatenate([hubs, rest[(_by_superlu if is_small else bounded_order)(strength[rest][:, rest])]])


def banded_order(strength: sp.csr_array) -> np.ndarray:
    """Orders the sites from one side of the graph to the other, so that a site's neighbours come soon before
    or after it.
    """
    return reverse_cuthill_mckee(sp.csr_matrix(strength), symmetric_mode=True).astype(np.int64)
