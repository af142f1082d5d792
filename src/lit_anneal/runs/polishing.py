"""The state that a run answers with: its engine's best, or what the classical polish makes of that."""

from typing import NamedTuple

import numpy as np

from ..engine.outcome import BestFound
from ..problems.assignments import assess, from_spins
from ..problems.problem import Problem
from ..problems.programs.penalties import penalty_form


class Polished(NamedTuple):
    state: np.ndarray
    unpolished_energy: float  # the lowest that the engine itself saw
    is_better: bool = False
    notes: tuple[str, ...] = ()


def _with_constraints(problem: Problem, candidates: np.ndarray, may_polish: bool) -> Polished:
    from ..search.polish import repaired  # a refusal must not wait for Numba
    from ..search.spaces import ConstrainedSpace

    assert problem.constraints
    lowest = float(penalty_form(problem).energy(candidates[0]))
    own = from_spins(problem, candidates)
    if not may_polish:
        return Polished(own[ConstrainedSpace(problem.constraints).energies(own).argmin()], lowest)
    values = repaired(problem, candidates)
    return Polished(values, lowest, not (values == own).all(1).any())


def polished(problem: Problem, best: BestFound, index: int, may_polish: bool) -> Polished:
    """Polishes the best states of instance `index`, but never to one that a user's ansatz rules out."""
    from ..search.polish import polish

    state = best.states[index]
    if best.elite is None:
        return Polished(state, float(assess(problem, state[None])[0][0]))
    candidates = np.concatenate([state[None], best.elite[index]])
    if problem.constraints:
        return _with_constraints(problem, candidates, may_polish and best.can_draw is None)
    energy_of = penalty_form(problem).energy
    lowest = float(energy_of(state))
    if best.optima and best.optima[index].energy < lowest - problem.rounding:
        candidates = np.concatenate([best.optima[index].states[:1], candidates])
        lowest = best.optima[index].energy
    if not (may_polish and problem.hamiltonian.has_terms):
        return Polished(candidates[0], lowest)
    state = polish(problem, candidates)
    is_better = bool(energy_of(state) < lowest - problem.rounding)
    if best.can_draw and is_better and not best.can_draw(state[None])[index, 0]:
        return Polished(
            candidates[0], lowest, notes=("the polish is not used: the ansatz rules out its state",)
        )
    return Polished(state if is_better else candidates[0], lowest, is_better)
