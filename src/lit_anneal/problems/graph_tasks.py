"""What may be asked of a graph. Every graph is first read or generated as its maximum cut."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..util.errors import InputError, require, warn
from ..util.text import excerpt
from .factors.terms import equalities, joined, matches
from .pairwise.energy import Pairwise
from .problem import MAX_TERMS, Problem
from .programs.building import problem_of
from .programs.program import INTEGER, Products, Program
from .states import StateSpace

_MOST_PAIRS = MAX_TERMS // 10  # each becomes a named constraint


def _cut_into(graph: Problem, states: int) -> Problem:
    weights = -2 * graph.pairwise.couplings  # negated, if it is minimised
    parts = [equalities(graph.pairwise.edges, weights, states)]
    return replace(graph, hamiltonian=joined(StateSpace(graph.n, states), parts, -weights.sum()))


def _node_weights(graph: Problem) -> np.ndarray:
    if graph.node_weights is None:
        return np.ones(graph.n)
    for node in np.flatnonzero(np.isnan(graph.node_weights)).tolist():
        raise InputError(f"the weight of the node {excerpt(graph.labels[node])} is not a finite number")
    return graph.node_weights


def _largest_set(graph: Problem, pairs: np.ndarray) -> Problem:
    """Asks for the heaviest set of nodes with at most one from each of the `pairs` [2, rows]."""
    n = graph.n
    rows = pairs.shape[1]
    labels = graph.labels
    columns = np.append(pairs.T, np.arange(n))
    starts = np.append(2 * np.arange(rows + 1), 2 * rows + n)
    nothing = np.zeros(0, np.int64)
    ones = np.ones(rows)
    coefficients = np.append(np.ones(2 * rows), -_node_weights(graph))
    matrix = sp.csr_array((coefficients, columns, starts), (rows + 1, n))
    matrix.eliminate_zeros()
    program = Program(
        variables=labels,
        vartypes=np.full(n, INTEGER),
        least=np.zeros(n),
        most=np.ones(n),
        matrix=matrix,
        products=Products(nothing, nothing, nothing, np.zeros(0)),
        offset=0.0,
        row_names=[f"not both {labels[u]!r} and {labels[v]!r}" for u, v in pairs.T.tolist()],
        lower=-np.inf * ones,
        upper=ones,
        tolerance=0 * ones,
        weight=np.inf * ones,
        power=ones,
        switch=np.full(rows, -1),
        switch_value=ones,
    )
    return problem_of(program, "max")


def _clique(graph: Problem, edges: np.ndarray) -> Problem:
    gaps = graph.n * (graph.n - 1) // 2 - edges.shape[1]
    require(
        gaps <= _MOST_PAIRS,
        "problem.task=clique needs a constraint for each pair of nodes without an edge, "
        f"and {graph.name} has "
        f"{gaps:,} of those; the limit is {_MOST_PAIRS:,}",
    )
    is_gap = ~np.tri(graph.n, dtype=bool)
    is_gap[*edges] = False
    return _largest_set(graph, np.array(np.nonzero(is_gap)))


def _dominating_set(graph: Problem, edges: np.ndarray) -> Problem:
    """States the task as clauses, on which the search does far better than on linear rows."""
    n = graph.n
    nodes = np.arange(graph.n)
    ends = np.concatenate([edges, edges[::-1], [nodes, nodes]], 1)
    near = sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), (n, n))
    parts = [
        matches(np.diff(near.indptr), near.indices, np.zeros(near.nnz), np.full(n, np.inf)),
        matches(np.ones(n), nodes, np.ones(n), _node_weights(graph)),
    ]
    energy = joined(StateSpace(n), parts, noun="neighbourhood")
    return Problem(hamiltonian=energy, labels=graph.labels, binary=True)


_SETS = {"independent_set": _largest_set, "clique": _clique, "dominating_set": _dominating_set}


def with_task(problem: Problem, task: str | None, states: int | None) -> Problem:
    """Returns the problem that the keys `problem.task` and `problem.states` make of a graph's cut."""
    if task is None and states is None:
        return problem
    is_graph = problem.objective_name == "cut weight" and isinstance(problem.hamiltonian, Pairwise)
    require(
        is_graph and not problem.fixed,
        f"problem.task applies to a graph, and {problem.name} is not one; "
        "a file may need problem.format=maxcut"
        if task
        else f"problem.states applies to a graph's cut or a generated model, and {problem.name} is neither",
    )
    if problem.n == 0:  # whatever is asked, the answer is 0
        return problem
    if task is None or task == "cut":
        return problem if states is None or states == 2 else _cut_into(problem, states)
    require(states is None, f"problem.states applies to a cut, and not to problem.task={task}")
    weights = problem.pairwise.couplings
    name = task.replace("_", " ")
    notes = problem.notes
    if (np.abs(weights) != 0.5).any() or len(np.unique(weights)) > 1:
        notes += ("the edges' weights are passed over",)
    if len(zeros := problem.pairwise.edges[:, weights == 0].T):
        first = excerpt(tuple(problem.labels[end] for end in zeros[0]))
        warn(
            f"a pair whose weight is 0 counts as not joined, and {problem.name} lists {len(zeros):,} of "
            f"them, such as {first}; give them another weight if they are edges"
        )
    chosen = _SETS[task](problem, problem.pairwise.edges[:, weights != 0])
    measure = "size" if problem.node_weights is None else "weight"
    return replace(chosen, name=problem.name, notes=notes, objective_name=f"{name} {measure}")
