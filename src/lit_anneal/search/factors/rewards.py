"""Long terms that are low for just one combination of their variables, as a product of many bits is."""

import numpy as np

from ...problems.factors.energy import Factors
from ...util.caching import kept_with

_SHORTEST = 8  # variables; an anneal finds the combination of a shorter term by chance
_MOST_LINKS = 10**7  # that trying all the terms once may cost


@kept_with
def rewarded_combinations(energy: Factors) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns the variables of each such term and their rewarded states, for the largest rewards first."""
    extents = energy.extents
    long_terms = np.flatnonzero((energy.arities >= _SHORTEST) & (energy.ranges > 0))
    found = []
    for term in long_terms[np.argsort(-energy.ranges[long_terms], kind="stable")].tolist():
        entries = energy.weights[term] * energy.values[extents.first[term] : extents.last[term] + 1]
        lowest = np.flatnonzero(entries == entries.min())
        if len(lowest) > 1 or lowest[0] not in (0, len(entries) - 1):
            continue
        stored = slice(*energy.strides.indptr[term : term + 2])
        variables = energy.strides.indices[stored]
        is_highest = (energy.strides.data[stored] > 0) == (lowest[0] > 0)
        found.append((variables, np.where(is_highest, energy.space.sizes[variables] - 1, 0)))
        if len(found) * energy.links > _MOST_LINKS:
            break
    return found
