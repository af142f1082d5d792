"""Finds an order of elimination that fits in memory, or says why there is none."""

import math

import numpy as np

from ..factor_graphs.buckets import Buckets
from ..factor_graphs.ordering import find_ordering
from ..factor_graphs.propagation import propagated
from ..problems.factors.terms import as_factors
from ..problems.problem import Problem
from ..util.errors import InputError

_HOPELESS = 64  # times the memory, in entries; such a plan is not worth making


def _too_wide(problem: Problem, bits: float, memory: float, needed: float | None) -> InputError:
    size = f"{needed / 1e9:,.1f} GB" if needed else "far more"
    width = f"{bits:.1f}".removesuffix(".0")
    return InputError(
        f"{problem.name} is too wide for protocol=exact: the best order found has width {width}, "
        f"a table of 2^{width} entries. It needs {size} where elimination.memory allows {memory:g} GB; "
        "use protocol=search for the optimum, or vca for ln Z"
    )


def planned(problem: Problem, memory: float) -> tuple[np.ndarray, int]:
    """Returns the order of elimination and the bytes that it needs, if that is at most so many gigabytes."""
    plans = vars(problem.hamiltonian).setdefault("elimination_plans", {})
    if memory not in plans:
        energy = propagated(as_factors(problem.hamiltonian))
        ordering = find_ordering(energy, memory * 1e9 / 128)
        if ordering.bits > math.log2(_HOPELESS * max(memory * 1e9, 1e6)):
            raise _too_wide(problem, ordering.bits, memory, None)
        buckets = Buckets(energy, ordering.variables)
        sizes = [(buckets.size(bucket.scope), buckets.size(bucket.scope[1:])) for (bucket,) in buckets.of]
        needed = 8 * (4 * max(sizes)[0] + 2 * sum(message for _, message in sizes))
        if needed > memory * 1e9:
            raise _too_wide(problem, math.log2(max(sizes)[0]), memory, needed)
        plans[memory] = ordering.variables, needed
    return plans[memory]
