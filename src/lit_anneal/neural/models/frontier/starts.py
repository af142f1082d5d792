"""What a new frontier takes from its problems: the graph that it is wired by, and its first biases."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ....problems.operators.units import visited_unit
from ....problems.pairwise.hard_core import hard_core
from ....problems.problem import Problem, as_share, mean_scale, pairwise_group
from . import counting
from .structure import Structure


def wiring_graph(problems: Sequence[Problem]) -> tuple[sp.csr_array, bool]:
    """Returns how strongly each two spins are joined, over the scale, and whether the sites need biases."""
    group = pairwise_group(as_share(problems).whole)
    strength = sum(abs(energy.matrix) for energy in group) / (len(group) * mean_scale(problems))
    composition = problems[0].space.composition
    has_fields = any(energy.fields.any() for energy in group) or len({*(composition or ())}) > 1
    for operator in (problems[0].operator, problems[0].driver):
        if operator is not None:
            graph = operator.graph
            strength = strength + graph / (2 * np.max(graph.data, initial=1e-300))
            has_fields = has_fields or not operator.is_flip_symmetric
    return sp.csr_array(strength), has_fields


def later_fields(
    problems: Sequence[Problem], structure: Structure, ups: int, unit: float | None
) -> np.ndarray:
    """Returns the mean field [I, edges] of each site's later neighbours, where few spins may be up.

    `ups` is negative without a composition, and `unit` is that of a model in a transverse field.
    """
    n = len(structure.order)
    fields = np.zeros((len(problems), len(structure.parent)))
    biases = np.flatnonzero(structure.parent == n)
    position = structure.order.argsort()
    for row, energy in zip(fields, pairwise_group(problems)):
        if ups >= 0:
            row[biases] = counting.bias_shifts(energy, structure, ups)[structure.child[biases]]
            continue
        if unit and (vacuum := visited_unit(energy, unit).vacuum):
            magnetisations = np.full(n, vacuum)
        elif exclusion := hard_core(energy):
            magnetisations = exclusion.magnetisations
        else:
            continue
        earlier, later = np.sort(position[energy.edges], 0)
        pulls = energy.couplings * magnetisations[structure.order[later]]
        row[biases] = np.bincount(earlier, pulls, n)[structure.child[biases]]
    return fields
