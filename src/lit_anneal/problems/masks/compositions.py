"""Gives a problem a composition: the user's, or the one that its only constraint states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...util.errors import require
from ..assignments import with_fixed
from ..pairwise.energy import Pairwise
from ..problem import Problem
from ..programs.program import INTEGER, SPIN, Program
from .space import MaskedSpace

_NOTE = "its only constraint is a count, which is kept exactly as a composition"


def with_composition(problem: Problem, counts: Sequence[int] | None) -> Problem:
    """Returns the problem in which exactly `counts[v]` variables take the value numbered v."""
    space = problem.space
    if counts is None or tuple(counts) == space.composition:
        return problem
    require(
        not problem.constraints,
        f"a composition does not apply to {problem.name}, which has constraints; add the count to those",
    )
    require(space.composition is None, f"{problem.name} has the composition {space.composition} already")
    mask = MaskedSpace(space.n, space.states, counts, problem.mask and problem.mask.rule)
    return replace(problem, hamiltonian=problem.hamiltonian.within(mask), mask=mask)


def _is_one_count(program: Program) -> bool:
    """Says whether the only constraint is a hard equation in the sum of all the variables."""
    if program.rows != 1 or program.sets or (program.products.row == 0).any():
        return False
    row = program.matrix[[0]].toarray()[0]
    is_equation = (
        program.lower[0] == program.upper[0] and program.weight[0] == np.inf and program.switch[0] < 0
    )
    return bool(is_equation and row[0] != 0 and (row == row[0]).all())


def with_count_as_composition(problem: Problem) -> Problem:
    """Turns a model of bits, or of spins, whose only constraint is a count into couplings and a composition.

    Any other problem is returned as it is.
    """
    program = problem.constraints
    if not (program and isinstance(problem.hamiltonian, Pairwise) and _is_one_count(program)):
        return problem
    n = len(program.variables)
    are_bits = ((program.vartypes == INTEGER) & (program.least >= 0) & (program.most <= 1)).all()
    total = program.lower[0] / program.matrix[0, 0]
    ones = total if are_bits else (total + n) / 2
    is_fixed = program.least == program.most
    is_possible = (program.least > 0).sum() <= round(ones) <= (program.most > 0).sum() and not is_fixed.all()
    if not (
        (are_bits or (program.vartypes == SPIN).all()) and is_possible and abs(ones - round(ones)) < 1e-9
    ):
        return problem
    plain = replace(problem, constraints=None, binary=bool(are_bits), notes=(*problem.notes, _NOTE))
    fixed = {program.variables[k]: int(program.least[k]) for k in np.flatnonzero(is_fixed).tolist()}
    return with_fixed(with_composition(plain, [n - round(ones), round(ones)]), fixed)
