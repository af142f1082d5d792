"""Marshall's sign: the spins whose Z, applied to a state, makes the off-diagonal elements negative.

If it makes them all so, the ground state is that sign times positive amplitudes. Each set of flipped spins
asks for an odd or an even number of those spins. For pairs that is a two-colouring, and in general a system
of equations modulo 2.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from ..states import all_states
from .operator import ROUNDING, Operator, Sites

_MOST_TRIED_SPINS = 12  # an element that depends on more is taken to have both signs


class SignRule(NamedTuple):
    sites: np.ndarray  # [n] bool; the sign of a state is the product of its spins there
    is_exact: bool  # whether no element is left positive or complex


@functools.lru_cache(1024)
def _sign_of_sum(terms: tuple[tuple[Sites, complex], ...], spins: int) -> int:
    """Returns 1 or -1 if a sum of weighted products never has the other sign, and else 0."""
    if spins > _MOST_TRIED_SPINS:
        return 0
    states = all_states(spins)
    values = sum(weight * states[:, list(sites)].prod(1) for sites, weight in terms) + np.zeros(len(states))
    allowed = ROUNDING * sum(abs(weight) for _, weight in terms)
    if abs(values.imag).max() > allowed:
        return 0
    return int(values.real.max() > allowed) - int(values.real.min() < -allowed)


def _wanted_signs(operator: Operator) -> list[tuple[Sites, int]]:
    """Returns each set of flipped spins with the sign of its elements, the strongest first."""
    by_flip = defaultdict(list)
    for flipped, signed, weight in operator.off_diagonal.terms():
        by_flip[flipped].append((signed, weight))
    signs = []
    for flipped in sorted(by_flip, key=lambda sites: -sum(abs(weight) for _, weight in by_flip[sites])):
        spins = sorted({site for signed, _ in by_flip[flipped] for site in signed})
        renumbered = tuple((tuple(map(spins.index, signed)), weight) for signed, weight in by_flip[flipped])
        signs.append((flipped, _sign_of_sum(renumbered, len(spins))))
    return signs


def operators_of(problem: Problem, has_field: bool) -> list[Operator]:
    """Returns the problem's own operator, and the one that Gamma multiplies if it `has_field`."""
    operators = [] if problem.operator is None else [problem.operator]
    if has_field:
        operators.append(
            Operator.transverse_field(np.ones(problem.n)) if problem.driver is None else problem.driver
        )
    return operators


def sign_rule(operators: Sequence[Operator]) -> SignRule:
    """Finds the rule for any positive sum of the operators. Where none is exact, earlier operators win."""
    n = operators[0].n
    is_exact = True
    equations: dict[int, int] = {}  # by their highest bit; bit i + 1 is site i, and bit 0 the parity
    for operator in operators:
        for flipped, sign in _wanted_signs(operator):
            equation = sum(2 << site for site in flipped) + (sign > 0)
            while equation.bit_length() in equations:
                equation ^= equations[equation.bit_length()]
            if sign == 0 or equation == 1:
                is_exact = False
            elif equation:
                equations[equation.bit_length()] = equation
    solution = 1
    for length in sorted(equations):
        solution |= (equations[length] & solution).bit_count() % 2 << length - 1
    return SignRule(np.array([bool(solution >> site + 1 & 1) for site in range(n)]), is_exact)
