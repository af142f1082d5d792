"""The Hamiltonians and drivers that have names, in the units of Pauli matrices."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...util.errors import require
from ..pairwise.energy import Pairwise
from ..problem import Problem
from .operator import Operator
from .pauli import hamiltonian_problem

_RABI_FIELD = 0.5  # the Rabi frequency, which is the unit, over 2
_CATALYST = 0.5  # the strength of the XX terms, over that of the field


def _exchanges(edges: np.ndarray, weights: np.ndarray) -> list[tuple[list[int], list[int], float]]:
    """Returns the terms of weight (XX + YY) on each edge."""
    pairs = list(zip(edges.T.tolist(), weights.tolist()))
    return [(edge, [], weight) for edge, weight in pairs] + [(edge, edge, -weight) for edge, weight in pairs]


def heisenberg(spins: Pairwise, anisotropy: float) -> Problem:
    """Returns -sum J (XX + YY + anisotropy ZZ) - sum h Z, for the couplings and fields of the `spins`."""
    diagonal = Operator.of_couplings(replace(spins, couplings=anisotropy * spins.couplings))
    operator = Operator.of_terms(spins.n, [*diagonal.terms(), *_exchanges(spins.edges, -spins.couplings)])
    return hamiltonian_problem(operator, range(spins.n))


def rydberg(repulsion: Pairwise, detuning: float) -> Problem:
    """Returns -sum X / 2 - detuning sum n + sum V n n - sum h Z, for the couplings V and the fields h."""
    n = repulsion.n
    ends = np.hstack([repulsion.edges, np.tile(np.arange(n), (2, 1))])
    bits = Pairwise.of_bits(n, (ends[0], ends[1], np.append(repulsion.couplings, np.full(n, -detuning))), 0.0)
    diagonal = Operator.of_couplings(replace(bits, fields=bits.fields + repulsion.fields))
    operator = Operator.of_terms(
        n, [*diagonal.terms(), *Operator.transverse_field(np.full(n, _RABI_FIELD)).terms()]
    )
    return replace(hamiltonian_problem(operator, range(n)), binary=True)


def _driver_edges(problem: Problem) -> np.ndarray:
    """Returns the problem's own bonds if they are few and join all the spins, and else a ring."""
    graph = problem.hamiltonian.graph
    if graph is not None and graph.nnz <= 8 * problem.n and connected_components(graph)[0] == 1:
        return np.array(sp.triu(graph, 1).nonzero())
    sites = np.arange(problem.n)
    return np.unique(np.sort([sites, np.roll(sites, 1)], 0), axis=1)


def named_driver(problem: Problem, name: str) -> Operator:
    """Returns the driver that `problem.driver` names."""
    require(problem.space.are_spins and problem.n > 1, f"problem.driver={name} needs at least two spins")
    edges = _driver_edges(problem)
    if name == "exchange":
        return Operator.of_terms(problem.n, _exchanges(edges, np.full(edges.shape[1], -0.5)))
    weight = _CATALYST if name == "catalyst" else -_CATALYST
    field = Operator.transverse_field(np.ones(problem.n))
    return Operator.of_terms(problem.n, [*field.terms(), *((edge, [], weight) for edge in edges.T.tolist())])
