"""What the constraints settle on their own, which can make a model far narrower."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..kernels.factors.propagation import new_partial, probe
from ..problems.factors.energy import Factors
from ..problems.factors.terms import as_part, joined, pins
from ..util.caching import kept_with
from .links import links_of

_PROBE_WORK = 20_000_000  # about a tenth of a second


@kept_with
def _forced_states(energy: Factors) -> np.ndarray | None:
    """Returns each variable's only possible state, or -1. None if the constraints contradict each other."""
    if not len(energy.hard):
        return np.full(energy.space.n, -1)
    partial = new_partial(links := links_of(energy, energy.hard))
    is_broken = links.forbids[links.base[partial.free == 0]].any()
    return partial.state if not is_broken and probe(links, partial, _PROBE_WORK) else None


def is_contradictory(energy: Factors) -> bool:
    """Says whether propagation proves that no state is allowed."""
    return _forced_states(energy) is None


@kept_with
def propagated(energy: Factors) -> Factors:
    """Returns an energy that is the same on every allowed state.

    A forced variable is left in one term, and constant terms in none.
    """
    if (states := _forced_states(energy)) is None:
        states = np.full(energy.space.n, -1)
    strides = sp.csr_array(energy.strides.multiply(states < 0))
    strides.eliminate_zeros()
    rest = replace(
        energy, strides=strides.sorted_indices(), bases=energy.bases + energy.strides @ states.clip(0)
    )
    is_constant = (rest.ranges == 0) & ~rest.extents.is_hard
    forced = np.flatnonzero(states >= 0)
    parts = [as_part(rest, ~is_constant), pins(energy.space, forced, states[forced])]
    return joined(energy.space, parts, math.fsum([energy.offset, *rest.extents.least[is_constant]]))
