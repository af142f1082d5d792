"""The classical clean-up of what an annealer found."""

import numpy as np

from ..kernels.primitives.splitmix import new_stream
from ..kernels.search.graphs import settle
from ..problems.factors.energy import Factors
from ..problems.problem import Problem
from ..problems.programs.penalties import packing_rows, penalty_form
from .core import graph_of, with_extra_spin, without_extra_spin
from .elite import Found, best_distinct, child_of
from .factors.space import FactorSpace
from .spaces import INFEASIBLE, ConstrainedSpace
from .swaps import polish_by_swaps


def repaired(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Returns values, from states of the penalty form: recombined, and briefly annealed within the
    constraints.
    """
    assert problem.constraints
    space = ConstrainedSpace(problem.constraints)
    mixed = polish(penalty_form(problem), states)
    best = min(
        (space.judged(problem.values(spins)) for spins in (*states, mixed)), key=lambda found: found.energy
    )
    if best.energy < INFEASIBLE and packing_rows(problem).all():  # there the penalties are exact
        return best.state
    return space.child([best], new_stream(0))[0].state


def polish(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Recombines the states [k, n]. No single move improves the result, and none of them is better.

    It is the first of them, if that is as good as any.
    """
    if problem.mask:
        return polish_by_swaps(problem, states)
    if isinstance(energy := problem.hamiltonian, Factors):
        space = FactorSpace(energy)
        finite = energy.penalised
        mixed = space.expand(
            space.child(best_distinct(map(space.judged, states), space.tie), new_stream(0))[0].state
        )
        return mixed if finite(mixed) < finite(states[0]) - space.tie else states[0]
    graph = graph_of(problem)
    settled = [Found(settle(graph, state), state) for state in with_extra_spin(states)]
    parents = [each.state for each in best_distinct(settled, problem.rounding)]
    child = without_extra_spin(child_of(graph, parents, new_stream(0))[0].state)
    first, new = problem.energy(np.array([states[0], child]))
    return child if new < first - problem.rounding else states[0].astype(np.int8)
