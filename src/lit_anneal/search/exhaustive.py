"""The proven optimum of a core that is small enough to try every state."""

from collections.abc import Callable

import numpy as np

from ..kernels.primitives.sparse import Rows
from ..kernels.primitives.threads import run_team
from ..kernels.search.exhaustion import LOW_SPINS, exhaust
from ..kernels.search.graphs import settle
from ..problems.states import all_states
from .elite import Found

_STATES_PER_SLICE = 2**16  # of the high spins: some milliseconds
_LOW_STATES = all_states(LOW_SPINS)


def try_all_states(graph: Rows, threads: int, goes_on: Callable[[], bool]) -> Found | None:
    """Returns the optimum, or None if it was called off."""
    n = len(graph.start) - 1
    size = max(n, LOW_SPINS + 1)
    couplings = np.zeros((size, size))
    couplings[np.repeat(np.arange(n), np.diff(graph.start)), graph.neighbour] = graph.value
    low = _LOW_STATES
    low_energy = -(low @ couplings[:LOW_SPINS, :LOW_SPINS] * low).sum(1) / 2
    high = couplings[LOW_SPINS:, LOW_SPINS:].copy()
    cross = couplings[LOW_SPINS:, :LOW_SPINS] @ low.T
    total = 2 ** (size - LOW_SPINS - 1)  # the last spin stays down, as flipping all changes nothing
    starts = range(0, total, _STATES_PER_SLICE)
    answers = []

    def work(member: int, members: int) -> None:
        for first in starts[member::members]:
            if first == 0 or goes_on():
                answers.append(exhaust(high, low_energy, cross, first, min(total, first + _STATES_PER_SLICE)))

    run_team(work, min(threads, len(starts)))
    if len(answers) < len(starts):
        return None
    state = ((min(answers)[1] >> np.arange(n) & 1) * 2 - 1).astype(np.int8)
    return Found(settle(graph, state), state)
