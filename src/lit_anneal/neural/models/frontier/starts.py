"""What a new frontier takes from its problems: the graph that it is wired by, and its first biases."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ....problems.operators.units import visited_unit
from ....problems.pairwise.hard_core import hard_core
from ....problems.problem import Problem, as_share, mean_scale, pairwise_group
from . import counting
from .structure import Structure

_FIELD_SHARE = 0.6  # about the transverse field, over the unit of a stiff model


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


def later_fields(problems: Sequence[Problem], structure: Structure, ups: int) -> np.ndarray:
    """Returns the mean field [I, edges] of each site's later neighbours, where few spins may be up.

    `ups` is negative without a composition.
    """
    n = len(structure.order)
    fields = np.zeros((len(problems), len(structure.parent)))
    biases = np.flatnonzero(structure.parent == n)
    position = structure.order.argsort()
    for row, energy in zip(fields, pairwise_group(problems)):
        if ups >= 0:
            row[biases] = counting.bias_shifts(energy, structure, ups)[structure.child[biases]]
        elif exclusion := hard_core(energy):
            earlier, later = np.sort(position[energy.edges], 0)
            pulls = energy.couplings * exclusion.magnetisations[structure.order[later]]
            row[biases] = np.bincount(earlier, pulls, n)[structure.child[biases]]
    return fields


def stiff_weights(
    problems: Sequence[Problem], structure: Structure, couplings: np.ndarray, unit: float
) -> np.ndarray:
    """Returns first weights [I, edges] for a link that is linear, from the `couplings` over the `unit`.

    A spin in the field h has the half logit asinh(h / Gamma), so a huge coupling needs only a modest weight,
    which training can then correct. In a blockade, h is taken with every other site empty.
    """
    n = len(structure.order)
    child = structure.child
    is_bias = structure.parent == n
    weights = np.arcsinh(couplings / _FIELD_SHARE)
    for row, own, energy in zip(weights, couplings, pairwise_group(problems)):
        if vacuum := visited_unit(energy, _FIELD_SHARE * unit).vacuum:
            fields = (energy.fields + vacuum * energy.by_spin(energy.couplings))[structure.order] / unit
            alone = np.arcsinh(fields / _FIELD_SHARE)
            beside = np.arcsinh((fields[child] - 2 * vacuum * own) / _FIELD_SHARE)
            row[:] = np.where(is_bias, 0.0, vacuum * (alone[child] - beside) / 2)
            row[is_bias] = (alone - vacuum * np.bincount(child, row, n))[child[is_bias]]
    return weights
