"""The transverse field on each of a problem's variables."""

import math
from collections.abc import Sequence

import numpy as np

from ..problems.problem import Problem
from ..util.errors import require


def check_field(problem: Problem, site_fields: Sequence[float] | None) -> None:
    require(
        problem.hamiltonian.ceiling == math.inf,
        f"anneal.final_field does not apply to {problem.name}: "
        "the field would lead to states that it forbids",
    )
    require(
        not problem.fixed,
        "anneal.final_field does not go with fixed: a variable in a field cannot keep its value",
    )
    require(
        site_fields is None or len(site_fields) == problem.n,
        f"anneal.site_fields has {len(site_fields or ())} values, "
        f"and {problem.name} has {problem.n} variables",
    )


def strengths_of(problem: Problem, site_fields: Sequence[float] | None) -> np.ndarray:
    """Returns the strengths [n] that Gamma multiplies."""
    return np.array(site_fields, float) if site_fields else np.ones(problem.n)
