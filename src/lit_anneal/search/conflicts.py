"""A small set of constraints that cannot all hold."""

from collections.abc import Callable

import numpy as np

_MOST_TESTS = 300  # after which a conflict is left as large as it is


def small_conflict(
    count: int, is_infeasible: Callable[[np.ndarray], bool], goes_on: Callable[[], bool]
) -> np.ndarray:
    """Returns the numbers of such constraints, from `count` that conflict.

    Given time, none of them can be spared.

    Ever smaller blocks are left out, for good if the rest still conflict.
    """
    kept = np.arange(count)
    size = count
    tests = 0
    while size > 1:
        size = (min(size, len(kept)) + 1) // 2
        first = 0
        while first < len(kept):
            if (tests := tests + 1) > _MOST_TESTS or not goes_on():
                return kept
            rest = np.delete(kept, slice(first, first + size))
            kept, first = (rest, first) if len(rest) and is_infeasible(rest) else (kept, first + size)
    return kept
